"""Alignments from MultiStackReg, Fast4DReg and pystackreg, and our table's other forms."""

import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from napari_resample.align import Alignment
from napari_resample.align._result.files import check_holds
from napari_resample.cli import main

SHAPE = 48, 64
KINDS = {
    "TRANSLATION": "translation",
    "RIGID_BODY": "rigid",
    "SCALED_ROTATION": "similarity",
    "AFFINE": "affine",
}
# MultiStackReg's (x, y) landmarks for 64 columns and 48 rows.
LANDMARKS = {
    "TRANSLATION": [(32, 24)],
    "RIGID_BODY": [(32, 24), (32, 12), (32, 36)],
    "SCALED_ROTATION": [(16, 24), (48, 24)],
    "AFFINE": [(32, 12), (16, 36), (48, 36)],
}
HEAD = "MultiStackReg Transformation File\nFile Version 1.0\n{}\n"
DRIFT = (
    "XY-Drift (pixels),X-Drift (pixels),Y-Drift (pixels)\n0,0,0\n2.5,1.5,-2\n5,-3,4\n"
)
DRIFT_YX = [[0, 0], [-2, 1.5], [4, -3]]


@pytest.fixture
def load(tmp_path):
    def load(name, content):
        data = content.encode() if isinstance(content, str) else content
        (tmp_path / name).write_bytes(data)
        return Alignment.load(tmp_path / name)

    return load


def poses(kind, count=5):
    """Give each slice a matrix from the specimen's (x, y) to its own. None commute."""
    for t in range(count):
        angle = 0.05 * t * (-1) ** t * (kind != "TRANSLATION")
        linear = np.array(
            [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        )
        linear *= 1 + 0.02 * t * (kind in ("SCALED_ROTATION", "AFFINE"))
        linear[0, 1] += 0.03 * t * (kind == "AFFINE")
        shift = (32, 24) - linear @ (32, 24) + (1.25 * t, 0.5 * t - 0.25 * t * t)
        yield np.vstack([np.column_stack([linear, shift]), [0, 0, 1]])


def entry(kind, source, target, sources, targets):
    text = f"{kind}\nSource img: {source} Target img: {target}\n"
    for points in (sources, targets):
        rows = [*points, (0, 0), (0, 0)][:3]
        text += "".join(f"{float(x)}\t{float(y)}\n" for x, y in rows) + "\n"
    return text


def moved_landmarks(kind, matrix):
    return [(matrix @ [x, y, 1])[:2] for x, y in LANDMARKS[kind]]


def chain(kind, reference=3):
    """Write what MultiStackReg finds, slice by slice, in the scene of `poses`."""
    at, text = [None, *poses(kind)], HEAD.format(0)
    steps = [(s, s + 1) for s in range(reference - 1, 0, -1)]
    for source, neighbour in steps + [(s, s - 1) for s in range(reference + 1, 6)]:
        found = moved_landmarks(kind, at[source] @ np.linalg.inv(at[neighbour]))
        text += entry(kind, source, reference, found, LANDMARKS[kind])
    return text


def assert_gathers(alignment, kind, onto):
    """Check that places on the specimen go, from every slice, to where `onto` has them."""
    for place in ([5, 7, 1], [50, 9, 1], [20, 40, 1]):
        points = [[t, *(pose @ place)[1::-1]] for t, pose in enumerate(poses(kind))]
        expected = [(onto @ place)[1::-1]] * 5
        found = alignment.apply_points(points)[:, 1:]
        np.testing.assert_allclose(found, expected, atol=1e-9)


def known(kind, onto, **options):
    swap = np.eye(3)[[1, 0, 2]]
    matrices = [swap @ onto @ np.linalg.inv(pose) @ swap for pose in poses(kind)]
    return Alignment(matrices, frame_shape=SHAPE, **options)


def njt(x, y, xy=None):
    columns = {"XY": np.hypot(x, y) if xy is None else xy, "X": x, "Y": y}
    text = "#-C:CreationDate:2020-01-01 10:00\r\n" + "".join(
        "\t".join([f"{name}-Drift (pixels)", *(str(float(v)) for v in values)]) + "\n"
        for name, values in columns.items()
    )
    return zipped("data.txt", text)


def zipped(name, text):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def settings(xy=1, z=1):
    return (
        f" ,Setting,Value\n1,File Name,5µm\n2,xy-registration,{xy}\n"
        f"3,z-registration,{z}\n"
        "4,xy-drift table path,D:\\runs\\5µm-Max Intensity_xy_DriftTable.njt\n"
        "5,z-drift table path,/runs/5µm-Max Intensity-Top_z_DriftTable.njt\n"
    )


@pytest.fixture
def tables(tmp_path):
    xy = tmp_path / "5µm-Max Intensity_xy_DriftTable.njt"
    z = tmp_path / "5µm-Max Intensity-Top_z_DriftTable.njt"
    xy.write_bytes(njt([0, 1, -3], [0, -2, 4]))
    z.write_bytes(njt([0] * 3, [0, 1, -1], [0] * 3))
    return xy, z


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.TXT"])
@pytest.mark.parametrize("first", [0, 1])
def test_our_table_loads_under_any_name_and_from_0_or_1(load, name, first):
    text = f"frame\tshift_y\tshift_x\n{first + 1}\t1.5\t-2\n{first}\t0\t0.25\n"
    assert load(name, text).shifts.tolist() == [[0, 0.25], [1.5, -2]]


def test_an_absurd_shift_is_not_grown_for(load):
    alignment = load("a.csv", "frame,shift_y,shift_x\n0,0,0\n1,1e300,0\n")
    with pytest.raises(ValueError, match="no array could hold"):
        alignment.apply(np.ones((2, 4, 4)), grow=True)


def test_a_tsv_is_written_with_tabs(tmp_path):
    Alignment([[[1, 0, 2], [0, 1, -5], [0, 0, 1]]]).save(tmp_path / "a.tsv")
    assert (tmp_path / "a.tsv").read_text().splitlines()[1] == "0\t2.0\t-5.0\t1.0\t0"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("reference", [1, 3, 5])
def test_a_chain_runs_outwards_from_its_reference(load, kind, reference):
    alignment = load("a.txt", chain(kind, reference))
    assert alignment.model == KINDS[kind]
    assert_gathers(alignment, kind, list(poses(kind))[reference - 1])


@pytest.mark.parametrize("kind", KINDS)
def test_the_entries_of_two_stacks_stand_alone(load, kind):
    at = [None, *poses(kind)]
    text = HEAD.format(1) + "".join(
        entry(kind, s, 3, moved_landmarks(kind, at[s]), LANDMARKS[kind])
        for s in (3, 2, 1, 4, 5)
    )
    assert_gathers(load("a.txt", text), kind, np.eye(3))


def test_rigid_landmarks_give_an_angle_and_never_a_scale(load):
    # The first landmark is the pivot; the other two point along x instead of y.
    found = [(33, 24), (90, 7), (10, 7)]
    text = HEAD.format(0) + entry("RIGID_BODY", 2, 1, found, LANDMARKS["RIGID_BODY"])
    moved = load("a.txt", text).apply_points([[1, 24, 33], [1, 24, 23]])
    np.testing.assert_allclose(moved, [[1, 24, 32], [1, 34, 32]])


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (("\n", "\r\n"), "utf-8-sig"),
        (("\n", "\t\r\n"), "utf-16"),
        (("\n\n", "\n"), "ascii"),
        (("\t", "   "), "ascii"),
        ((".", ","), "ascii"),
    ],
)
def test_a_transformation_file_survives_an_editor(load, change, encoding):
    text = chain("AFFINE").replace(*change).rstrip()
    alignment = load("a.txt", text.encode(encoding))
    assert_gathers(alignment, "AFFINE", list(poses("AFFINE"))[2])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("reference", [1, 3, 5])
def test_we_write_what_multistackreg_would_have_found(tmp_path, kind, reference):
    known(kind, list(poses(kind))[reference - 1]).save(tmp_path / "a.txt")
    # It finds its entries by counting lines, and its numbers by the tab.
    ours = (tmp_path / "a.txt").read_bytes().decode().split("\n")
    for line, due in zip(ours, chain(kind, reference).split("\n"), strict=True):
        if "\t" in due:
            pairs = np.array([line.split("\t"), due.split("\t")], float)
            np.testing.assert_allclose(*pairs, atol=1e-9)
        else:
            assert line == due


@pytest.mark.parametrize("kind", KINDS)
def test_with_no_still_frame_we_write_a_two_stack_file(tmp_path, kind):
    onto = np.array([[1, 0, 0.5], [0, 1, 7], [0, 0, 1]])
    known(kind, onto).save(tmp_path / "a.txt")
    assert (tmp_path / "a.txt").read_text().startswith(HEAD.format(1))
    assert_gathers(Alignment.load(tmp_path / "a.txt"), kind, onto)


def test_a_rigid_turn_of_oblong_pixels_is_written_as_affine(tmp_path):
    matrices = [np.eye(3), [[0, -2, 9], [0.5, 0, 1], [0, 0, 1]]]
    Alignment(matrices, frame_shape=(2, 1), model="rigid").save(tmp_path / "a.txt")
    again = Alignment.load(tmp_path / "a.txt")
    np.testing.assert_allclose(again.matrices, matrices, atol=1e-12)


def test_one_still_frame_is_written(tmp_path):
    Alignment([np.eye(3)]).save(tmp_path / "a.txt")
    assert Alignment.load(tmp_path / "a.txt").shifts.tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"reference_shape": (9, 9)}, "another size"), ({"axes": "TXY"}, "axes TXY")],
)
def test_what_a_transformation_file_would_lose_is_refused(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        known("AFFINE", np.eye(3), **options).save(tmp_path / "a.txt")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("Results.csv", DRIFT),
        ("a.csv", DRIFT.replace(",", ";").replace(".", ",").encode("utf-16")),
        (
            "a.txt",
            " \tY-Drift (pixels)\tX-Drift (pixels)\n3\t4\t-3\n1\t0\t0\n2\t-2\t15E-1\n",
        ),
        ("a_xy_DriftTable.njt", njt([0, 1.5, -3], [0, -2, 4])),
    ],
    ids=lambda value: value[:14] if isinstance(value, str) else "bytes",
)
def test_drift_is_what_to_add_to_x_and_y(load, name, content):
    assert load(name, content).shifts.tolist() == DRIFT_YX


@pytest.mark.parametrize(
    ("name", "row", "shift"),
    [
        ("Results.csv", "0,0,-1.5", [-1.5, 0, 0]),
        ("Results.csv", "1.5,0,-1.5", [-1.5, 0]),
        ("a_z_DriftTable.csv", "0,0,0", [0, 0, 0]),
        ("a_z_DriftTable_xy_DriftTable.csv", "0,0,0", [0, 0]),
        ("a_z_DriftTable.csv", "0,2", [2, 0, 0]),
        ("a_xy_DriftTable.csv", "0,2", [2, 0]),
    ],
)
def test_a_z_table_is_told_from_an_xy_table(load, name, row, shift):
    names = DRIFT.split("\n")[0].split(",")[-len(row.split(",")) :]
    assert load(name, f"{','.join(names)}\n{row}\n").shifts.tolist() == [shift]


@pytest.mark.parametrize(
    ("xy", "z", "last"), [(1, 1, [-1, 4, -3]), (1, 0, [4, -3]), (0, 1, [-1, 0, 0])]
)
def test_settings_join_the_tables_beside_them(load, tables, xy, z, last):
    assert load("a_settings.csv", settings(xy, z)).shifts[2].tolist() == last


def test_settings_in_a_code_page_find_their_tables_or_say_why_not(load, tables):
    text = settings().encode("cp1252")
    assert load("a_settings.csv", text).shifts[2].tolist() == [-1, 4, -3]
    tables[0].with_name(tables[0].name.replace("µ", "n")).touch()
    with pytest.raises(ValueError, match="any of 2 files"):
        load("a_settings.csv", text)


def test_settings_need_their_tables(load, tables):
    tables[1].write_bytes(njt([0], [1], [0]))
    with pytest.raises(ValueError, match="xy table has 3 frames, and its z table 1"):
        load("a_settings.csv", settings())
    tables[1].write_bytes(b"")
    with pytest.raises(ValueError, match=r"z_DriftTable\.njt, and it is damaged"):
        load("a_settings.csv", settings())
    tables[1].unlink()
    with pytest.raises(ValueError, match=r"z table.*not in the same folder"):
        load("a_settings.csv", settings())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("layout", ["<f8", ">f8"])
def test_saved_matrices_run_from_the_reference_in_x_and_y(load, kind, layout):
    alignment = load("a.npy", npy(np.array(list(poses(kind)), layout, order="F")))
    assert alignment.model == KINDS[kind]
    assert_gathers(alignment, kind, np.eye(3))


@pytest.mark.parametrize("kind", KINDS)
def test_pc12_moves_as_in_imagej(public_data, load, kind):
    stackreg = pytest.importorskip("pystackreg").StackReg
    folder, peer = public_data / "drift/pc12", stackreg(getattr(stackreg, kind))
    stack = tifffile.imread(folder / "pc12-unreg.tif").astype(float)
    text = HEAD.format(0)
    for t in range(1, len(stack)):
        peer.register(stack[t - 1], stack[t])
        text += entry(kind, t + 1, 1, *peer.get_points()[::-1])
    matrices = peer.register_stack(stack, reference="previous")
    imagej = tifffile.imread(folder / f"pc12-reg-{kind.lower().replace('_', '-')}.tif")
    inner = np.s_[:, 40:-40, 40:-40]
    for alignment in (load("a.txt", text), load("a.npy", npy(matrices))):
        ours = alignment.apply(stack, kernel="spline3")[inner]
        # ImageJ's result is in whole counts.
        np.testing.assert_allclose(ours, imagej[inner], atol=1)


def run_apply(folder, name, stack, axes, *options):
    tifffile.imwrite(folder / "in.tif", stack, imagej=True, metadata={"axes": axes})
    paths = [str(folder / each) for each in (name, "in.tif", "out.tif")]
    assert main(["apply", *paths, "--overwrite", *options]) == 0
    return tifffile.imread(folder / "out.tif")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.txt", "a.npy"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_command_stills_a_spot_and_finds_the_borders(load, tmp_path, name, kind):
    load(name, chain(kind, 1) if name == "a.txt" else npy(list(poses(kind))))
    y, x = np.indices(SHAPE)
    spots = [pose @ [24, 20, 1] for pose in poses(kind)]
    stack = np.float32(
        [1 + np.exp(-((x - a) ** 2 + (y - b) ** 2) / 8) for a, b, _ in spots]
    )

    def applied(*options):
        out = run_apply(tmp_path, name, stack, "TYX", "--kernel", "linear", *options)
        places = np.array([ndimage.center_of_mass((f - 1.1).clip(0)) for f in out])
        np.testing.assert_allclose(places, places[[0] * 5], atol=0.05)
        return out, places[0]

    assert applied()[1] == pytest.approx([20, 24], abs=0.01)
    cropped, _ = applied("--crop")
    assert cropped.min() > 0.999
    assert 0.5 * stack.size < cropped.size < stack.size
    edges = [[x, y, 1] for x in (-0.5, 63.5) for y in (-0.5, 47.5)]
    corners = np.hstack([np.linalg.solve(p, np.transpose(edges)) for p in poses(kind)])
    first, last = np.ceil(corners[1::-1].min(1)), np.floor(corners[1::-1].max(1))
    grown, place = applied("--grow")
    assert grown.shape[1:] == tuple(last - first + 1)
    assert place == pytest.approx([20, 24] - first, abs=0.01)


@pytest.mark.parametrize(
    ("options", "shape", "place"),
    [
        ([], (6, 20, 24), (3, 10, 12)),
        (["--crop"], (4, 14, 20), (2, 6, 11)),
        (["--grow"], (8, 26, 28), (4, 12, 15)),
    ],
)
def test_the_command_stills_a_volume(load, tables, tmp_path, options, shape, place):
    load("a_settings.csv", settings())
    stack = np.zeros((3, 6, 20, 24), np.uint8)
    stack[0, 3, 10, 12] = stack[1, 2, 12, 11] = stack[2, 4, 6, 15] = 200
    out = run_apply(tmp_path, "a_settings.csv", stack, "TZYX", *options)
    assert out.shape == (3, *shape)
    assert np.argwhere(out).tolist() == [[t, *place] for t in range(3)]
    flat = run_apply(tmp_path, tables[0].name, stack.max(axis=1), "TYX", *options)
    np.testing.assert_array_equal(flat, out.max(axis=1))


AFFINE = chain("AFFINE")
FAULTS = [
    ("a.tsv", "frame\tshift_y\tshift_x\n2\t0\t0\n", "from 0 or 1.*has 2 where 1"),
    ("a.txt", HEAD.format(0), "before its first entry"),
    ("a.txt", "Day 3\n" + AFFINE, "line 1 has 'Day 3' where 'MultiStackReg"),
    ("a.txt", AFFINE.replace("Version 1.0", "Version 2.0"), "line 2 has 'File Vers"),
    ("a.txt", AFFINE.replace("\n0\n", "\n2\n"), "line 3 has '2'"),
    ("a.txt", AFFINE.replace("AFFINE", "BILINEAR"), "bilinear"),
    ("a.txt", "Transformation\nAFFINE\n\nSource size\n", "TurboReg"),
    ("a.txt", AFFINE.replace("AFFINE", "RIGID_BODY", 1), "line 14 begins affine"),
    ("a.txt", AFFINE[:-12], "cut short in the entry that begins in line 34"),
    ("a.txt", AFFINE[:-5], "cut short in line 42"),
    ("a.txt", AFFINE[: AFFINE.index("AFFINE\nSource img: 1")], "slice 3.*cut short"),
    ("a.txt", AFFINE.replace("img: 4 T", "img: 5 T"), "line 24 takes slice 5"),
    ("a.txt", AFFINE.replace("\n0\n", "\n1\n"), "for slice 4 where 3 is due"),
    ("a.txt", AFFINE + AFFINE, "line 44 has 'MultiStackReg"),
    ("a.txt", AFFINE.replace("32.0\t12.0", "NaN\t12.0"), "line 10: 'NaN' is not"),
    ("a.txt", AFFINE.replace("32.0\t12.0", "1.0E300\t12.0"), "line 10.*further"),
    ("a.txt", AFFINE.replace("32.0\t12.0", "32.0"), "line 10.*x and y"),
    ("a.txt", AFFINE.replace("32.0\t12.0", "32.0\t36.0"), "line 4.*in one line"),
    ("a.csv", DRIFT.replace("pixels", "nm"), r"X-Drift \(pixels\)"),
    ("a.csv", DRIFT.replace("1.5", "NaN"), "line 3, column x_drift.*'NaN'"),
    ("a.csv", DRIFT.replace(".", ","), "line 3 has more cells"),
    ("a.csv", DRIFT[:-3], "line 4, column y_drift.*empty"),
    ("a.csv", DRIFT.replace("XY-", "Z-"), "Z-Drift"),
    ("a.csv", ",X-Drift (pixels),Y-Drift (pixels)\n1,0,0\n3,1,1\n", "3 where 2"),
    ("a.csv", "X-Drift (pixels),Y-Drift (pixels)\n0,0\n0,1\n", "along y or z"),
    ("a_z_DriftTable.csv", DRIFT, "named as a z table"),
    ("a_xy_DriftTable.njt", njt([0], [1], [0]), "named as an xy table"),
    ("a.csv", settings(0, 0), "are off"),
    ("a.csv", settings().replace("table path", ""), "needs the settings"),
    ("a.njt", njt([0, 1], [0, 1])[:-30], "cut short"),
    ("a.njt", zipped("other.txt", ""), "not a NanoJ table"),
    ("a.njt", zipped("data.txt", "Area\t1.0\n"), "needs the columns"),
    ("a.njt", njt([0, 1], [0], [0, 1]), "from 1 to 2 values"),
    ("a.njt", njt([0, np.inf], [0, 1], [0, 1]), "X-Drift.*'inf'"),
    ("a.npy", npy([np.eye(4)]), "bilinear"),
    ("a.npy", npy(np.zeros((5, 2))), r"not \(5, 2\)$"),
    ("a.npy", npy(np.zeros((0, 3, 3))), r"not \(0, 3, 3\)"),
    ("a.npy", npy(np.eye(3) * np.nan), "finite"),
    ("a.npy", npy(np.diag([1, 0, 1])), "singular"),
    ("a.npy", npy([[1, 0, 1e300], [0, 1, 0], [0, 0, 1]]), "further"),
    ("a.npy", npy(np.eye(3, dtype=complex)), "complex128"),
    ("a.npy", npy(np.eye(3, dtype=object)), "pickled"),
    ("a.npy", pickle.dumps(np.eye(3)), r"numpy\.save"),
    ("a.npy", npy(np.eye(3))[:-8], "64 bytes.*needs 72"),
    ("a.npy", npy(np.eye(3)) * 2, "272 bytes.*needs 72"),
    ("a.npy", npy(np.eye(3))[:30], "header is damaged"),
]


@pytest.mark.parametrize(("name", "content", "cause"), FAULTS, ids=range(len(FAULTS)))
def test_a_faulty_file_is_refused_by_name_and_cause(load, name, content, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        load(name, content)
    assert name in str(caught.value)


@pytest.mark.parametrize("suffix", [".json", ".csv", ".tsv", ".TXT", ".npy", ""])
@pytest.mark.parametrize("model", [*KINDS.values(), "nonrigid"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_name_is_refused_beforehand_as_saving_would(tmp_path, suffix, model, ndim):
    matrix, path = np.eye(ndim + 1), tmp_path / f"a{suffix}"
    if model != "translation":
        matrix[:2, :2] = [[0, -1], [1, 0]]
    local = np.ones((1, ndim, *[2] * ndim)) if model == "nonrigid" else None
    alignment = Alignment(
        [matrix], frame_shape=[8] * ndim, model=model, local_shifts=local
    )
    if (
        suffix == ".json"
        or (suffix in (".csv", ".tsv") and model == "translation")
        or (suffix == ".TXT" and model != "nonrigid" and ndim == 2)
    ):
        check_holds(path, model, ndim)
        alignment.save(path)
        return
    with pytest.raises(ValueError, match=r"would lose|must end in") as before:
        check_holds(path, model, ndim)
    with pytest.raises(ValueError, match=r"would lose|must end in") as saving:
        alignment.save(path)
    assert str(before.value) == str(saving.value)


def test_an_unknown_number_of_axes_is_given_the_benefit_of_the_doubt():
    check_holds(Path("a.txt"), "affine")
