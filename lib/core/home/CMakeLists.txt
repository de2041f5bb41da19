unknot_module(home unknot_cluster)
