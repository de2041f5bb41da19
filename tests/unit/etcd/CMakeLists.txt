unknot_tests(unknot_etcd)
