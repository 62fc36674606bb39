"""No call changes what the process's other threads see, even for a moment."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import networkx as nx
import pytest

import gpusde
from gpusde._base.messages import quietly, warn

H = gpusde.gallery.lattice((30, 30), disorder=1).matrix
GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><key id="d0" for="node" attr.name="color"/>
<graph edgedefault="undirected"><node id="a"><port name="north"/><data key="d0">red</data></node><node id="b"/>
<edge source="a" target="b"/></graph></graphml>"""


@pytest.fixture
def calls(tmp_path):
    (tmp_path / "g.graphml").write_text(GRAPHML)
    (tmp_path / "g.edgelist").write_text("0 1 {'file': 'C:\\data\\7', 'weight': 2}\n1 2 {'weight': 3}\n")
    nx.write_edgelist(nx.path_graph(9), tmp_path / "g.txt", data=False)
    return [
        lambda: gpusde.read_graph(tmp_path / "g.graphml").sum() == 2,
        lambda: gpusde.read_graph(tmp_path / "g.edgelist").sum() == 10,
        lambda: gpusde.read_graph(tmp_path / "g.txt").sum() == 16,
        lambda: gpusde.estimate(H, eps=0.1, method="maxent", backend="numpy").error_estimate > 0,
        lambda: gpusde.estimate(H, degree=16, method="mm", backend="numpy").error_estimate > 0,
    ]


def test_no_call_touches_the_warning_filters(calls, monkeypatch):
    for call in calls:  # importing another library may add filters
        call()
    callers = []

    def spy(original, *arguments, **options):
        callers.append(sys._getframe(1).f_code.co_filename)
        return original(*arguments, **options)

    for name in "catch_warnings", "simplefilter", "filterwarnings":
        monkeypatch.setattr(warnings, name, partial(spy, getattr(warnings, name)))
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda call: call(), calls * 2))
    monkeypatch.undo()
    assert callers == []


def test_one_threads_quiet_leaves_anothers_doubts_alone():
    with pytest.warns(UserWarning, match="heard") as caught, quietly():  # noqa: PT031
        warn("dropped")
        other = threading.Thread(target=warn, args=["heard"])
        other.start()
        other.join()
    assert len(caught) == 1
