"""Wannier90's files: real ones against their DFT energies, and small ones as other programs write or damage them."""

import gzip
import json
import re
import shutil

import numpy as np
import pytest

import gpusde
from gpusde.physics import read_wannier90, tight_binding

from ..support import true_moments
from ..support.models import moments_gap

HOPPINGS = {
    (-1, 0, 0): np.array([[-1, 0.25j], [0, 0.5]]),
    (0, 0, 0): np.array([[1, 2 - 1j], [2 + 1j, -1]]),
    (1, 0, 0): np.array([[-1, 0], [-0.25j, 0.5]]),
}
ENTRIES = [
    "".join(f"{index:5}" for index in (*vector, a + 1, b + 1)) + f"{value.real:12.6f}{value.imag:12.6f}"
    for (vector, matrix), degeneracy in zip(HOPPINGS.items(), (2, 1, 2), strict=True)
    for (b, a), value in np.ndenumerate(degeneracy * matrix.T)
]
HEADER = ["a title", "2", "3", "2 1 2"]
HR = "\n".join(HEADER + ENTRIES) + "\n"
IMAGES = "".join(["## title\n", *(f"{entry[:25]}\n1\n0 0 0\n" for entry in ENTRIES)])
WIN = "NUM_WANN : 2 ! bands\nBegin Unit_Cell_Cart\nBohr\n2.d0 0 0\n0, 4, 0\n0 0 6 # c\nEnd Unit_Cell_Cart\n"
CENTRES = "3\ncentres\nX 0 0 0\nX 0.5 0.25 0\nSi 1 1 1\n"


@pytest.fixture
def silicon(data):
    return data / "wannier90" / "silicon_hr.dat"


def dft_bands(folder):
    block = re.search("begin kpoints(.*)end kpoints", (folder / "silicon.win").read_text().lower(), re.DOTALL)[1]
    k = np.array(block.split(), float).reshape(-1, 3)
    return k, np.loadtxt(folder / "silicon.eig")[:, 2].reshape(len(k), -1)


def test_silicons_bands_are_its_dft_energies(silicon):
    k, energies = dft_bands(silicon.parent)
    model = tight_binding(read_wannier90(silicon), (4, 4, 4))
    assert model.bands(k)[:, :4] == pytest.approx(energies[:, :4], abs=1e-4)
    assert np.linalg.eigvalsh(model.tosparse().toarray())[:256] == pytest.approx(
        np.sort(energies[:, :4], axis=None), abs=1e-4
    )


def test_silicon_brings_its_geometry(silicon):
    model = tight_binding(read_wannier90(silicon), (2, 3, 1))
    assert model.volume == pytest.approx(6 * 5.3976**3 / 4)
    centres = np.loadtxt(silicon.with_name("silicon_centres.xyz"), skiprows=2, usecols=(1, 2, 3))[:8]
    assert model.positions[:8] == pytest.approx(centres)


def test_the_images_move_silicons_bands_only_between_the_points_of_the_mesh(silicon, tmp_path):
    whole, bare = (tight_binding(read_wannier90(path), (1, 1, 1)) for path in (silicon, shutil.copy(silicon, tmp_path)))
    mesh, between = dft_bands(silicon.parent)[0], np.random.default_rng(0).random((200, 3))
    assert whole.bands(mesh) == pytest.approx(bare.bands(mesh), abs=1e-4)
    assert 0.3 < np.abs(whole.bands(between) - bare.bands(between)).max() < 0.7


@pytest.mark.parametrize("name", ["silicon_hr.dat", "wannier90_hr_v2.dat"])
def test_real_models_have_the_moments_of_their_stored_matrices(data, name):
    model = tight_binding(read_wannier90(data / "wannier90" / name), (2, 3, 17), disorder=1, vacancies=0.05)
    assert moments_gap(model, "numba") < 1e-12


def test_silicon_on_the_command_line(silicon, run):
    status, out, _ = run("estimate --cells 8 8 8 --method kpm --seed 0 --count -10 6.5 --json", str(silicon))
    found = json.loads(out)
    assert (status, found["n"], found["read_as"]) == (0, 4096, "Wannier90, 8 orbitals in each of 8 x 8 x 8 cells")
    levels = tight_binding(read_wannier90(silicon), (1, 1, 1)).bands(np.array(list(np.ndindex(8, 8, 8))) / 8)
    assert found["moments"] == pytest.approx(true_moments(levels.ravel(), found["bounds"], 128), abs=0.012)


def halved(entry):
    return entry[:25] + "".join(f"{float(word) / 2:12.6f}" for word in entry[25:].split())


@pytest.mark.parametrize(
    "text",
    [
        HR,
        HR.replace("\n", "\r\n").rstrip(),
        "\ufeff" + HR.replace("\n", "\n\n"),
        HR.replace("a title", "").replace("2 1 2", "2\n1\t2"),
        re.sub(r"(\.\d+)", r"\1D+00", HR),
        "\n".join(HEADER + [ENTRIES[4 * vector + at] for vector in range(3) for at in (0, 2, 1, 3)]),
        "\n".join(["title", "2", "4", "2 1 1 2", *ENTRIES[:4], *map(halved, ENTRIES[4:8] * 2), *ENTRIES[8:]]),
    ],
    ids=["plain", "Windows", "blank lines", "no title", "Fortran exponents", "other order", "repeated vector"],
)
def test_each_way_to_write_the_file(write, text):
    hoppings = read_wannier90(write("a_hr.dat", text))
    assert list(hoppings) == list(HOPPINGS)
    assert np.array(list(hoppings.values())) == pytest.approx(np.array(list(HOPPINGS.values())))


def test_the_files_beside_it_are_read_even_if_compressed(write):
    shared = IMAGES.replace("1\n0 0 0", "2\n0 0 0\n0 3 0", 1).replace(
        f"{ENTRIES[8][:25]}\n1", f"{ENTRIES[8][:25]}\n2\n0 -3 0"
    )
    write("a_wsvec.dat.gz", gzip.compress(shared.encode()))
    write("a.win", WIN)
    write("a_centres.xyz", CENTRES)
    hoppings = read_wannier90(write("a_hr.dat.gz", gzip.compress(HR.encode())))
    assert hoppings[-1, 3, 0][0, 0] == hoppings[-1, 0, 0][0, 0] == hoppings[1, -3, 0][0, 0] == -0.5
    assert hoppings.lattice == pytest.approx(0.529177 * np.diag([2, 4, 6]))
    assert hoppings.orbitals.tolist() == [[0, 0, 0], [0.5, 0.25, 0]]


def test_a_file_that_is_cut_anywhere_is_refused(write):
    for length in range(len(HR) - 1):
        with pytest.raises(ValueError, match=r"a_hr.dat: .*(truncated|cut|empty)"):
            read_wannier90(write("a_hr.dat", HR[:length]))
    write("a_hr.dat", HR)
    for length in range(len(IMAGES) - 1):
        with pytest.raises(ValueError, match=r"a_wsvec.dat: "):
            read_wannier90(write("a_wsvec.dat", IMAGES[:length]).with_name("a_hr.dat"))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a_hr.dat", HR.replace("2 1 2", "2 1 1"), "not Hermitian"),
        ("a_hr.dat", HR.replace("2 1 2", "2 0 2"), "line 4.*positive integers"),
        ("a_hr.dat", HR.replace("2 1 2", "2 1 2 1"), "more degeneracies"),
        ("a_hr.dat", HR.replace("\n2\n", "\n1\n"), "out of range"),
        ("a_hr.dat", HR.replace("\n2\n", "\n3\n"), "truncated"),
        ("a_hr.dat", HR + ENTRIES[0], "more than the 12 entries"),
        ("a_hr.dat", HR.replace(ENTRIES[1], ENTRIES[0]), "one entry for each pair"),
        ("a_hr.dat", HR.replace("-2.000000", "*********", 1), "line 5.*damaged"),
        ("a_hr.dat", HR.replace("-2.000000", "NaN", 1), "finite"),
        ("a_hr.dat", "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 1\n", "number of orbitals"),
        ("a_wsvec.dat", IMAGES + "5 0 0 1 1\n1\n0 0 0\n", "another run"),
        ("a_wsvec.dat", IMAGES.replace("1\n0 0 0", "1\n0 3 0", 1), "not Hermitian"),
        ("a.win", WIN.replace(": 2", "= 8"), "num_wann is 8"),
        ("a.win", WIN[:-25], "no whole unit_cell_cart"),
        ("a.win", WIN.replace("0, 4, 0", "0 4"), "three vectors"),
        ("a_centres.xyz", CENTRES.replace("X 0 0 0\n", ""), "1 centres for 2"),
        ("a_centres.xyz", CENTRES[:-4], "damaged or cut"),
    ],
)
def test_files_that_are_damaged_or_from_different_runs(write, name, text, cause):
    path = write("a_hr.dat", HR)
    write("a.win", WIN)
    write(name, text)
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        read_wannier90(path)


def test_what_a_missing_file_leaves_unknown_is_said_where_it_matters(write):
    path = write("a_hr.dat", HR)
    model = tight_binding(read_wannier90(path), (9, 2, 1))
    with pytest.warns(UserWarning, match="taken for a unit cube"):
        gpusde.physics.conductivity(model, component="xx", degree=4)
    write("a.win", WIN)
    with pytest.warns(UserWarning, match="no _centres.xyz"):
        tight_binding(read_wannier90(path), (9, 2, 1), field=0.5)
    tight_binding(read_wannier90(path), (9, 2, 1), field=0.5, orbitals=np.zeros((2, 3)))
    write("a.win", WIN + "use_ws_distance = .TRUE.")
    with pytest.warns(UserWarning, match="no _wsvec.dat"):
        read_wannier90(path)


def test_the_command_line_asks_for_the_cells(write, run):
    path = str(write("renamed.txt", HR))
    status, _, error = run("estimate", path)
    assert (status, "Pass --cells" in error) == (2, True)
    assert json.loads(run("estimate --cells 50 1 1 --json", path)[1])["n"] == 100
    assert run("estimate --cells 50 1 1 --sites 0 --degree 8", path)[0] == 0
    assert "--graph is for a matrix" in run("estimate --cells 5 1 1 --graph laplacian", path)[2]
    assert "at least 1" in run("estimate --cells 5 0 1", path)[2]
    status, _, error = run("estimate --cells 100000 100000 100 --backend numba", path)
    assert (status, "which would fit" in error) == (3, True)
