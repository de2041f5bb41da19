unknot_module(cluster unknot_runtime)
