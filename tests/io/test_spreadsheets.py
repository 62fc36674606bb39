"""Error cells, accounting negatives and totals are refused with their line and cause, or warned of."""

import numpy as np
import pytest

import gpusde


@pytest.fixture
def file(tmp_path):
    def write(rows, delimiter=","):
        (path := tmp_path / "table.csv").write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
        return path

    return write


def symmetric(n):
    A = np.random.default_rng(n).normal(size=(n, n)).round(3)
    return (A + A.T).round(3)


def table(A, *, labelled=True, total_row=False, total_column=False):
    names = [f"v{at}" for at in range(len(A))]
    A = np.column_stack([A, A.sum(axis=1)]) if total_column else A
    rows = (np.vstack([A, A.sum(axis=0)]) if total_row else A).round(2 if labelled else 6).tolist()
    if not labelled:
        return rows
    header = ["name", *names, *["Total"] * total_column]
    return [header, *([name, *row] for name, row in zip([*names, "Total"], rows, strict=False))]


def edges(label):
    return [["source", "target", "weight"], *([label(at), label(at + 1), 1.5] for at in range(100))]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("label", [int, "g{}".format])
@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#DIV/0!", "#WERT!", "Err:502"])
@pytest.mark.parametrize(("row", "column"), [(1, 0), (1, 2), (50, 0), (50, 1), (100, 2)])
def test_an_error_cell_in_a_list_of_edges(file, delimiter, label, error, row, column):
    rows = edges(label)
    rows[row][column] = error
    with pytest.raises(ValueError, match=f"line {row + 1}: .*spreadsheet's error cell"):
        gpusde.read_graph(file(rows, delimiter))


def test_an_error_cell_does_no_harm_where_it_is_not_read_or_the_user_has_settled_it(file):
    rows = edges("g{}".format)
    rows[50][2] = "#N/A"
    assert gpusde.read_graph(file([["# rows with #N/A were kept"], *rows]), weights=False).nnz == 200
    rows[50] = ["#N/A", "g7", 1]
    assert "#N/A" in gpusde.read_graph(file(rows), comments="", labels=True)[1]
    assert gpusde.read_graph(file(rows), comments="#").nnz == 198


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (0, 5), (3, 0), (5, 2)])
@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("(1.25)", "accounts"),
        ("($2)", "accounts"),
        ("#VALUE!", "error cell"),
        ("#####", "error cell"),
        ("n/a", "missing value"),
    ],
)
def test_a_leftover_in_a_matrix(file, labelled, row, column, cell, cause):
    rows = table(symmetric(6), labelled=labelled)
    rows[row + labelled][column + labelled] = cell
    with pytest.raises(ValueError, match=f"line {row + labelled + 1}: .*{cause}"):
        gpusde.read_matrix(file(rows))


def test_an_accounting_negative_among_triplets_or_weights_but_not_a_complex_number(file):
    for header in ["row", "col", "value"], ["source", "target", "weight"]:
        with pytest.raises(ValueError, match=r"line 3: \(1.25\) is how accounts"):
            gpusde.read_matrix(file([header, [1, 1, 2], [1, 2, "(1.25)"], [2, 1, "(1.25)"], [2, 2, 3]]))
    assert gpusde.read_matrix(file([["(1+0j)", "(2-1j)"], ["(2+1j)", "(3+0j)"]]))[0, 1] == 2 - 1j
    assert gpusde.read_graph(file([["source", "target"], ["(1)", "(2)"], ["(2)", "b"]])).nnz == 4


@pytest.mark.parametrize("n", [2, 3, 5, 50, 300])
@pytest.mark.parametrize(("in_row", "in_column"), [(True, False), (False, True), (True, True)])
@pytest.mark.parametrize("read", [gpusde.read_matrix, gpusde.read_graph])
def test_totals(file, n, in_row, in_column, read):
    path = file(table(symmetric(n), total_row=in_row, total_column=in_column))
    with pytest.raises(ValueError, match=f"line {n + 2 if in_row else 2}: .*total"):
        read(path)
    assert gpusde.read_matrix(path, format="dense", header=True).shape == (n + in_row, n + in_column)


@pytest.mark.parametrize("n", [3, 5, 50, 300])
@pytest.mark.parametrize(("in_row", "in_column"), [(True, False), (False, True), (True, True)])
def test_totals_without_labels_are_never_silent(file, n, in_row, in_column):
    with pytest.raises((ValueError, UserWarning), match=r"total|nearly a square"):
        gpusde.read_matrix(file(table(symmetric(n), labelled=False, total_row=in_row, total_column=in_column)))


def test_other_tables_that_are_nearly_square(file):
    rows = table(symmetric(6))
    with pytest.raises(ValueError, match=r"line 8: .*nearly a square matrix.*Mean"):
        gpusde.read_graph(file([*rows, ["Mean", *[0.5] * 6]]), weights=False)
    rows[1][-1] = ""
    with pytest.raises(ValueError, match="line 2: "):
        gpusde.read_matrix(file(rows))
    wide = np.random.default_rng(0).integers(9, size=(7, 6)).tolist()
    with pytest.warns(UserWarning, match="nearly a square matrix"):
        gpusde.read_graph(file(wide), weights=False)
    assert gpusde.read_graph(file(wide), weights=False, format="edges").nnz


def test_a_total_under_a_list_of_edges(file):
    with pytest.raises(ValueError, match="line 102: this row is a total"):
        gpusde.read_graph(file([*edges(int), ["Total", "", 150]]))
    with pytest.warns(UserWarning, match="line 102 starts with 'Total'"):
        gpusde.read_graph(file([*edges(int), ["Total", 100, 150]]))


def test_a_row_of_units_is_no_missing_value(file):
    header, *rows = table(A := symmetric(5).round(2))
    assert gpusde.read_matrix(file([header, ["", *"-" * 5], *rows])).tolist() == A.tolist()
