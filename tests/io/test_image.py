import dask.array as da
import numpy as np
import pytest

from napari_resample import align, io


def test_defaults_are_uncalibrated():
    image = io.Image(np.zeros((2, 3, 4)))
    assert image.axes == "ZYX"
    assert image.scale == (1, 1, 1)
    assert image.units == ("pixel",) * 3
    assert image.translate == (0, 0, 0)


@pytest.mark.parametrize(
    ("symbol", "spellings"),
    [
        (
            "µm",
            ["um", "micron", "Microns", "\\u00B5m", "\u03bcm", "micrometres", "Âµm"],
        ),
        ("mm", ["millimeter", "mm"]),
        ("Å", ["angstrom", "\\u212B", "\\u00C5"]),
        ("s", ["sec", "second", "seconds", "s"]),
        ("ms", ["msec", "ms"]),
        ("pixel", ["", " ", "px", "pixels", None]),
        ("Mm", ["Mm"]),
        ("furlong", ["furlong"]),
    ],
)
def test_spellings_of_a_unit_become_one_symbol(symbol, spellings):
    for spelling in spellings:
        assert io.Image([0], "X", units=[spelling]).units == (symbol,)


@pytest.mark.parametrize(
    "field",
    [
        {"axes": "TYX"},
        {"axes": "XX"},
        {"scale": (1,)},
        {"scale": 2},
        {"scale": (0, 1)},
        {"translate": (np.nan, 0)},
        {"units": "nm"},
        {"channel_names": ("a", "b")},
    ],
)
def test_a_bad_field_is_named(field):
    with pytest.raises(ValueError, match=next(iter(field))):
        io.Image(np.zeros((3, 4)), **field)


def test_unknown_chunk_sizes_are_named_as_the_cause(tmp_path):
    stack = da.ones((4, 8, 8), chunks=2)
    chosen = stack[stack[:, 0, 0] > 0]
    for call in (
        lambda: io.write(tmp_path / "a.tif", io.Image(chosen)),
        lambda: align.Alignment([np.eye(3)] * 4).apply(chosen),
        lambda: align.estimate(chosen),
    ):
        with pytest.raises(ValueError, match=r"call its compute_chunk_sizes\(\)"):
            call()
    assert not list(tmp_path.iterdir())
