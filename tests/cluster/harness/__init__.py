"""Real daemons, sessions and faults for tests. See conftest.py for the fixtures."""

from .cluster import Cluster, Site
from .etcd import Etcd
from .job import Job
from .processes import (BUILD, PATIENCE, ROOT, assert_no_report, environment, free_port,
                        http_get, is_alive, program, run, unknot, wait_until)
from .proxy import Proxy
from .shell import Reply, Shell
from .terminal import Terminal

__all__ = [
    "BUILD", "PATIENCE", "ROOT", "Cluster", "Etcd", "Job", "Proxy", "Reply", "Shell", "Site",
    "Terminal", "assert_no_report", "environment", "free_port", "http_get", "is_alive", "program",
    "run", "unknot", "wait_until",
]
