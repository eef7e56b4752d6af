"""MetaMorph's and ImageXpress's files, each plane with its focus and its time."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_resample import io


def write(path, *planes):
    """Write ``(value, z, seconds)`` or ``(value, z, seconds, more)`` for each page."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tifffile.TiffWriter(path) as file:
        for value, z, seconds, *more in planes:
            moment = f"20240709 13:{seconds // 60:02.0f}:{seconds % 60:06.3f}"
            fields = [
                ("z-position", "float", z),
                ("acquisition-time-local", "time", moment),
                *more,
            ]
            props = "".join(
                '<prop id="{}" type="{}" value="{}"/>'.format(*each) for each in fields
            )
            file.write(
                np.full((5, 6), value, "u2"),
                description=f"<MetaData><PlaneInfo>{props}</PlaneInfo></MetaData>",
                software="MetaSeries",
                metadata=None,
            )


PROJECTION = ("Z Projection Method", "string", "Maximum")


@pytest.mark.parametrize("step", [2.5, -2.5])
def test_steps_of_a_plate_with_its_projections(tmp_path, step):
    for t in range(3):
        folder = tmp_path / f"TimePoint_{t + 1}"
        write(folder / "p_B02_w1.tif", (99, 100, 90 * t, PROJECTION))
        for z in range(4):
            plane = (10 * t + z, 100 + step * z + t / 3, 90 * t + z / 4)
            write(folder / f"ZStep_{z + 1}/p_B02_w1.tif", plane)
    stack, projections = io.read(tmp_path)
    assert (stack.axes, stack.scale[:2]) == ("TZYX", (90, step))
    assert (stack.units[:2], stack.time_stamps) == (("s", "µm"), (0, 90, 180))
    assert_array_equal(stack.data[..., 0, 0], np.add.outer([0, 10, 20], range(4)))
    assert (projections.axes, projections.scale[0]) == ("TYX", 90)


@pytest.mark.parametrize("pattern", ["ZStep_{z}/p_B02_w{w}.tif", "p_B02_w{w}_z{z}.tif"])
def test_a_projection_filed_as_step_0_is_no_plane(tmp_path, pattern):
    write(tmp_path / pattern.format(z=0, w=1), (99, 4, 0, PROJECTION))
    write(tmp_path / pattern.format(z=0, w=2), (98, 4, 0))
    for z in (1, 2, 3):
        for w in (1, 2):
            write(tmp_path / pattern.format(z=z, w=w), (10 * w + z, 2 * z, z))
    stack, projections = io.read(tmp_path)
    assert (stack.axes, stack.scale[1]) == ("CZYX", 2)
    assert_array_equal(stack.data[..., 0, 0], [[11, 12, 13], [21, 22, 23]])
    assert projections.name.endswith(" projections")
    assert_array_equal(projections.data[:, 0, 0], [99, 98])


def test_step_0_without_the_tag_is_a_plane(tmp_path):
    for z in range(3):
        write(tmp_path / f"ZStep_{z}/a.tif", (z, z, z))
    (image,) = io.read(tmp_path)
    assert_array_equal(image.data[:, 0, 0], range(3))


def test_uneven_planes_get_no_step(tmp_path):
    for number, z in enumerate((0, 1, 5)):
        write(tmp_path / f"a_z{number}.tif", (0, z, number))
    with pytest.warns(
        UserWarning, match=r"not evenly spaced, but at \[0.0, 1.0, 5.0\]"
    ):
        assert io.read(tmp_path)[0].units[0] == "pixel"


@pytest.mark.parametrize("in_one_file", [False, True])
def test_an_unnamed_axis_is_z_only_if_the_focus_steps_along_it(tmp_path, in_one_file):
    def read(planes, **options):
        for number, each in enumerate([planes] if in_one_file else zip(planes)):
            write(tmp_path / f"a_{number}.tif", *each)
        return io.read(tmp_path / "a_0.tif" if in_one_file else tmp_path, **options)[0]

    image = read([(n, 7 + n / 2, 3 * n) for n in range(4)])
    assert (image.axes, image.scale[0], image.units[0]) == ("ZYX", 0.5, "µm")
    still = [(n, 7, 3 * n) for n in range(4)]
    assert read(still).axes == "IYX"
    image = read(still, axes="TYX")
    assert (image.scale[0], image.units[0]) == (3, "s")


@pytest.mark.parametrize(("depths", "bits"), [((12, 14), 14), ((12, 16), None)])
def test_the_bit_depth_holds_for_every_file(tmp_path, depths, bits):
    for number, depth in enumerate(depths):
        stated = ("Camera Bit Depth", "float", depth)
        write(tmp_path / f"a_ch{number}.tif", (1, 0, 0, stated))
    assert io.read(tmp_path)[0].source_metadata.get("significant_bits") == bits
