"""What the tests of HtmJoin share."""

from search_catalog import plan_nodes

PARALLEL = """
    SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
    SET min_parallel_table_scan_size = 0; SET max_parallel_workers_per_gather = 2;
"""


def nodes_named(nodes, name):
    return [node for node in nodes if node.get("Custom Plan Provider") == name]


def join_node(conn, query, options=""):
    """The plan's one HtmJoin."""
    (join,) = nodes_named(plan_nodes(conn, query, options), "HtmJoin")
    return join
