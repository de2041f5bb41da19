unknot_tests(unknot_net)
