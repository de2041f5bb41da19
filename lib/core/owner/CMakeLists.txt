unknot_module(owner unknot_cluster)
