import pickle
import sys
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_resample import io
from napari_resample.io._video import reader

av = pytest.importorskip("av")


def clip(data, **metadata):
    extra = data.ndim - 1
    return io.Image(
        data,
        "TYXS"[: data.ndim],
        scale=(1001 / 30, *[1] * extra),
        units=("ms", *[None] * extra),
        metadata=metadata,
    )


def decoded(path, pixel_format=None):
    with av.open(path) as file:
        return np.array(
            [f.to_ndarray(format=pixel_format) for f in file.decode(video=0)]
        )


def encode(path, codec):
    y, x = np.mgrid[:48, :64]
    with av.open(path, "w") as file:
        stream = file.add_stream(codec, 25, width=64, height=48, pix_fmt="yuv420p")
        stream.codec_context.gop_size = 7
        if codec != "ffv1":
            stream.codec_context.max_b_frames = 2
        for t in range(40):
            rgb = np.dstack([x + 4 * t, 200 - y - 3 * t, 80 + y]).astype("u1")
            file.mux(stream.encode(av.VideoFrame.from_ndarray(rgb, "rgb24")))
        file.mux(stream.encode())


def encode_slots(path, slots, codec="ffv1", rate=25, pixel_format="gray", streams=1):
    """Write a frame in some slots of a steady rate, with four times its slot as value."""
    with av.open(path, "w") as file:
        options = {"width": 32, "height": 32, "pix_fmt": pixel_format}
        added = [file.add_stream(codec, rate, **options) for _ in range(streams)]
        for stream in added:
            stream.codec_context.max_b_frames = 2 * (codec == "mpeg4")
        for slot in slots:
            frame = av.VideoFrame.from_ndarray(
                np.full((32, 32), 4 * slot, "u1"), "gray"
            )
            frame.pts, frame.time_base = slot, 1 / Fraction(rate)
            for stream in added:
                file.mux(stream.encode(frame))
        for stream in added:
            file.mux(stream.encode())


@pytest.mark.parametrize(
    ("suffix", "codec", "pixel_format"),
    [
        ("avi", "ffv1", "gray"),
        ("mkv", "ffv1", "gray"),
        ("mp4", "libx264", "yuv420p"),
        ("avi", "mpeg4", "yuv420p"),
    ],
)
def test_dropped_frames_leave_gaps_in_time(tmp_path, suffix, codec, pixel_format):
    slots = [n for n in range(30) if n not in (9, 20, 21)]
    encode_slots(path := tmp_path / f"a.{suffix}", slots, codec, 25, pixel_format)
    with pytest.warns(UserWarning, match="dropped.*2 of its intervals are not 0.04 s"):
        (image,) = io.read(path)
    assert_allclose(image.time_stamps, np.divide(slots, 25))
    assert (len(image.data), image.scale[0]) == (27, 0.04)


@pytest.mark.parametrize("rate", [Fraction(30000, 1001), 300])
def test_times_that_a_container_rounds_are_even(tmp_path, rate):
    encode_slots(path := tmp_path / "a.mkv", range(60), rate=rate)
    (image,) = io.read(path)
    assert (image.time_stamps, image.scale[0]) == ((), pytest.approx(1 / rate, 1e-3))


def test_a_clip_that_kept_every_third_frame_has_that_step(tmp_path):
    encode_slots(path := tmp_path / "a.avi", range(0, 30, 3))
    assert io.read(path)[0].scale[0] == pytest.approx(0.12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"streams": 2}, "video stream [01]"),
        ({"pixel_format": "bgra"}, "the transparency"),
    ],
)
def test_what_a_video_holds_besides_is_named(tmp_path, options, words):
    encode_slots(path := tmp_path / "a.mkv", range(3), **options)
    with pytest.warns(UserWarning, match=f"left out {words}"):
        io.read(path)


def test_grey_of_ten_bits_says_so(tmp_path):
    encode_slots(path := tmp_path / "a.mkv", range(3), pixel_format="gray10le")
    assert io.read(path)[0].source_metadata == {"significant_bits": 10}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("prefix", ["", "msCam"])
def test_a_folder_of_numbered_videos_is_one_movie(tmp_path, prefix, lazy):
    for number in range(11):
        encode_slots(tmp_path / f"{prefix}{number}.avi", range(number + 2))
    (image,) = io.read(tmp_path, lazy=lazy)
    assert (image.axes, image.scale[0], image.units[0]) == ("TYX", 0.04, "s")
    expected = [4 * slot for number in range(11) for slot in range(number + 2)]
    assert_array_equal(image.data[:, 0, 0], expected)


def test_times_run_on_through_a_folder_with_dropped_frames(tmp_path):
    encode_slots(tmp_path / "0.avi", [0, 1, 2])
    encode_slots(tmp_path / "1.avi", [0, 1, 2, 4])
    with pytest.warns(UserWarning, match=r"1\.avi: frames were dropped"):
        (image,) = io.read(tmp_path)
    assert_allclose(image.time_stamps, np.divide([0, 1, 2, 3, 4, 5, 7], 25))


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize(
    ("order", "code"), [("progressive", 1), ("top", 2), ("bottom", 3)]
)
def test_ffmpeg_reads_grey_back(tmp_path, rng, order, code, dtype):
    data = rng.integers(0, np.iinfo(dtype).max, (3, 7, 9), dtype)
    path = tmp_path / "a é.Y4M"
    io.write(path, clip(data, field_order=order))
    with av.open(path) as file:
        assert file.streams.video[0].codec_context.field_order == code
        assert file.streams.video[0].average_rate == Fraction(30000, 1001)
    assert_array_equal(decoded(path), data)
    (back,) = io.read(path)
    assert_array_equal(back.data, data)
    assert (back.metadata, back.scale[0]) == ({"field_order": order}, 1001 / 30000)


def test_colour_is_kept_to_rounding(tmp_path, rng):
    data = rng.integers(0, 256, (2, 8, 16, 3), "u1")
    with pytest.warns(UserWarning, match="YCbCr"):
        io.write(tmp_path / "a.y4m", clip(data))
    assert_allclose(io.read(tmp_path / "a.y4m")[0].data, data.astype(int), atol=1)
    assert_allclose(decoded(tmp_path / "a.y4m", "rgb24"), data.astype(int), atol=2)


@pytest.mark.parametrize("height", [16, 18])
def test_fields_keep_their_own_chroma(tmp_path, height):
    chroma = np.resize(np.repeat([100, 160], 4), height * 2).astype("u1").tobytes()
    header = f"YUV4MPEG2 W8 H{height} F25:1 It C420mpeg2\nFRAME\n".encode()
    (tmp_path / "a.y4m").write_bytes(header + bytes([126] * 8 * height) + chroma * 2)
    red = io.read(tmp_path / "a.y4m")[0].data[0, ..., 0]
    assert_allclose(red[::2], 110 * 255 / 219 - 28 * 1.596, atol=0.6)
    assert_allclose(red[1::2], 110 * 255 / 219 + 32 * 1.596, atol=0.6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "codec"),
    [
        ("mp4", "libx264"),
        ("mkv", "ffv1"),
        ("mkv", "libx264"),
        ("avi", "mpeg4"),
        ("ts", "mpeg2video"),
        ("mpg", "mpeg2video"),
    ],
)
def test_containers_give_the_same_frames_lazily(tmp_path, monkeypatch, suffix, codec):
    path = tmp_path / f"a.{suffix}"
    encode(path, codec)
    (image,) = io.read(path)
    assert (image.axes, image.scale[0]) == ("TYXS", 0.04)
    assert np.abs(image.data - decoded(path, "rgb24").astype(int)).mean() < 2
    monkeypatch.setattr(reader, "_CHUNK_BYTES", 30_000)
    lazy = io.read(path, lazy=True)[0].data
    assert lazy.numblocks[0] > 10
    assert_array_equal(pickle.loads(pickle.dumps(lazy)), image.data)
    if suffix not in ("ts", "mpg"):
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
        with pytest.raises(ValueError, match="truncated or damaged"):
            io.read(path)


def test_saving_over_a_lazy_file(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(reader, "_CHUNK_BYTES", 1)
    data = rng.integers(0, 99, (5, 4, 4), "u1")
    io.write(tmp_path / "a.y4m", clip(data))
    old = io.read(tmp_path / "a.y4m", lazy=True)[0].data
    io.write(tmp_path / "a.y4m", clip(old + 1))
    assert_array_equal(old, data)
    assert_array_equal(decoded(tmp_path / "a.y4m"), data + 1)


@pytest.mark.parametrize(
    ("size", "body"), [(4, b"FRAME\n" * 5), (4, b""), (4_000_000, b"FRAME\n")]
)
def test_damage_is_refused(tmp_path, size, body):
    header = f"YUV4MPEG2 W{size} H{size} F25:1 Cmono\n".encode()
    (tmp_path / "a.y4m").write_bytes(header + body)
    with pytest.raises(ValueError, match="truncated or damaged"):
        io.read(tmp_path / "a.y4m")


def test_an_impossible_size_is_blamed_on_the_header(tmp_path):
    (tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W2000000 H2000000 F25:1\nFRAME\n")
    with pytest.raises(ValueError, match="header is not valid"):
        io.read(tmp_path / "a.y4m")


def test_what_y4m_cannot_hold(tmp_path):
    with pytest.raises(ValueError, match="not float64"):
        io.write(tmp_path / "a.y4m", clip(np.ones((2, 4, 4))))
    image = io.Image(np.ones((2, 4, 4), "u1"), scale=(1, 2, 2), translate=(0, 1, 1))
    with pytest.warns(UserWarning, match="25 frames.*pixel size or the origin"):
        io.write(tmp_path / "a.y4m", image)


def test_without_pyav_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    io.write(tmp_path / "a.y4m", clip(np.ones((2, 4, 4), "u1")))
    with pytest.raises(ImportError, match=r"napari-resample\[video\]"):
        io.read(tmp_path / "a.y4m")


def test_neutral_chroma_gives_luma_as_stored(tmp_path):
    frame = b"FRAME\n" + bytes(range(16, 32)) + bytes([128] * 8)
    (tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W4 H4 F25:1 Ip C420jpeg\n" + frame)
    (image,) = io.read(tmp_path / "a.y4m")
    assert_array_equal(image.data, np.arange(16, 32).reshape(1, 4, 4))
    io.write(tmp_path / "b.y4m", image)
    assert b"Cmono XCOLORRANGE=LIMITED" in (tmp_path / "b.y4m").read_bytes()


@pytest.mark.parametrize(
    ("name", "order", "rate", "aspect"),
    [
        ("bulk_water_tff", "top", 12, 1),
        ("bulk_water_bff", "bottom", 12, 1),
        ("bulk_water_progressive", "progressive", 24, 1),
        ("small_input", "progressive", 25, 16 / 9),
        ("webp_logo_animated", "progressive", 20, 1),
    ],
)
def test_public_clips(public_data, name, order, rate, aspect):
    path = public_data / f"y4m/{name}.y4m"
    (image,) = io.read(path)
    assert np.abs(image.data - decoded(path, "rgb24").astype(int)).mean() < 2
    assert image.metadata["field_order"] == order
    assert image.scale == (1 / rate, 1, aspect, 1)
