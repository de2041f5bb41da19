unknot_module(state unknot_core unknot_wire)
