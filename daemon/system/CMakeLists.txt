unknot_module(system unknot_core unknot_net Threads::Threads)
