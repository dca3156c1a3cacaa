"""GraphML and GML files, through NetworkX."""

import re
from typing import Any

from lpctorch.errors import InputError
from lpctorch.tables.file import TableFile
from lpctorch.tables.text.lines import opened_text, opening

_OPENING = re.compile(r"^\s*graph\s*\[", re.MULTILINE)
_ELEMENTS = {  # the nodes and edges, outside comments and strings
    "GraphML": r"(?s)<!--.*?-->|<!\[CDATA\[.*?]]>|<(node|edge)[\s/>]",
    "GML": r'"[^"]*"|#.*|\b(node|edge)\s*\[',
}


def graph_format(top: str) -> str | None:
    """The name of the format, if a text begins like GraphML or GML."""
    if top.lstrip().startswith("<") and "<graphml" in top:
        return "GraphML"
    return "GML" if _OPENING.search(top.replace("\r", "\n")) else None


def read_graph(file: TableFile) -> Any:
    """None if the file holds no graph."""
    if not (kind := file.path.is_file() and graph_format(opening(file) or "")):
        return None
    import networkx as nx

    with opened_text(file) as opened:
        text = opened.read().lstrip("\ufeff").lstrip()
    try:
        if kind == "GraphML":
            graph = nx.parse_graphml(text)
        else:  # other programs repeat an edge without declaring that they may
            graph = nx.parse_gml(_OPENING.sub("graph [ multigraph 1 ", text, 1), label=None)
    except Exception as error:  # on damaged input the parsers raise a dozen unrelated types
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"NetworkX cannot read this {kind} file: {reason}. Save it again, or as an edge list."
        ) from None
    # NetworkX passes over a second graph, and over most graphs within a node.
    tags = re.findall(_ELEMENTS[kind], text)
    if tags.count("node") > len(graph) or tags.count("edge") > graph.number_of_edges():
        raise InputError(
            f"this {kind} file has nested or several graphs, or repeats an id, so a part of it "
            "would be lost. Save one flat graph, or an edge list."
        )
    if kind == "GraphML" and not all(re.fullmatch(r"n\d+|\d{1,4}", node) for node in graph):
        return graph
    # Ids that only count the nodes, as GML's always do, stand for their names.
    for key in ("label", "name"):
        names = nx.get_node_attributes(graph, key)
        if len(set(map(str, names.values()))) == len(graph):
            return nx.relabel_nodes(graph, {node: str(name) for node, name in names.items()})
    return graph
