# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel files as people save them."""

import pickle

import h5py
import numpy as np
import pytest
from gnuradio.ci_blp import channel_model
from scipy.io import savemat

RNG = np.random.default_rng(0)
H = RNG.integers(-99, 99, (10, 2, 3)) + 1j * RNG.integers(-99, 99, (10, 2, 3))
MATLAB_H = H.transpose(1, 2, 0)
WORKSPACE = {"fc": 2.4e9, "snr": np.arange(7.0), "note": "lab", "ok": np.ones((4, 4), bool)}


def read(path, **keywords):
    model = channel_model(file=path, **keywords)
    return model.true(0, model.period)


def cells(matrices):
    array = np.empty((1, len(matrices)), object)
    for index, matrix in enumerate(matrices):
        array[0, index] = matrix
    return array


def save_v73(path, variables):
    """MATLAB's HDF5 layout: reversed axes, (real, imag) records, cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(node, field, inner)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            refs = [[put(store, f"r{len(store)}", inner).ref] for inner in value]
            node, kind = group.create_dataset(name, data=refs, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.uint16([[*value.encode()]] * 2)), "char"
        else:
            data = np.atleast_2d(value).T
            kind = "logical" if data.dtype == bool else "double"
            if np.iscomplexobj(data):
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            node = group.create_dataset(name, data=np.uint8(data) if kind == "logical" else data)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


STRUCTS = np.array([(h, i) for i, h in enumerate(H)], [("csi", object), ("time", object)])
SAVERS = {
    "plain.npy": lambda p: np.save(p, H),
    "single.npy": lambda p: np.save(p, H.astype(np.complex64)),
    "fortran_big_endian.npy": lambda p: np.save(p, np.asfortranarray(H).astype(">c16")),
    "subcarriers.npy": lambda p: np.save(p, H.reshape(5, 2, 2, 3)),
    "iq.npy": lambda p: np.save(p, np.rec.fromarrays(np.int16([H.real, H.imag]), names="re,im")),
    "unnamed.npz": lambda p: np.savez(p, H),
    "extras.npz": lambda p: np.savez_compressed(p, csi=H, fc=2.4e9, t=np.arange(10), meta={"a": 1}),
    "v6.mat": lambda p: savemat(p, {"H": MATLAB_H}),
    "v7_workspace.mat": lambda p: savemat(p, WORKSPACE | {"H": MATLAB_H}, do_compression=True),
    "v7_blocks_first.mat": lambda p: savemat(p, {"H": H.astype(np.complex64)}),
    "v7_struct.mat": lambda p: savemat(p, {"data": {"fc": 1.0, "run": {"H": MATLAB_H}}}),
    "v7_cells.mat": lambda p: savemat(p, {"H": cells(H)}),
    "v7_struct_array.mat": lambda p: savemat(p, {"trace": STRUCTS}),
    "v73_workspace.mat": lambda p: save_v73(p, WORKSPACE | {"H": MATLAB_H}),
    "v73_struct.mat": lambda p: save_v73(p, {"data": {"fc": 1.0, "H": MATLAB_H}}),
    "v73_cells.mat": lambda p: save_v73(p, {"H": list(H)}),
    "v73_cells_of_structs.mat": lambda p: save_v73(p, {"t": [{"csi": h, "rssi": 3.0} for h in H]}),
}


@pytest.mark.parametrize("sizes", [{}, {"num_antennas": 3, "num_users": 2}], ids=["bare", "sized"])
@pytest.mark.parametrize("name", SAVERS)
def test_each_way_of_saving_gives_the_same_channels(tmp_path, name, sizes):
    SAVERS[name](tmp_path / name)
    assert np.array_equal(read(tmp_path / name, **sizes), H)


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_cut_short_is_refused(tmp_path, name):
    path = tmp_path / name
    SAVERS[name](path)
    whole = path.read_bytes()
    for size in (3, 100, len(whole) // 2, len(whole) - 30):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=name):
            read(path)


def test_one_matrix_in_version_4_and_with_its_last_axis_dropped(tmp_path):
    savemat(tmp_path / "h.mat", {"H": H[0]}, format="4")
    assert np.array_equal(read(tmp_path / "h.mat"), H[:1])
    assert np.array_equal(read(tmp_path / "h.mat", axes="user,antenna,block"), H[:1])


def test_the_content_tells_the_format_not_the_name(tmp_path):
    savemat(tmp_path / "h.npy", {"H": MATLAB_H}, appendmat=False)
    assert np.array_equal(read(tmp_path / "h.npy"), H)


@pytest.mark.parametrize("axes", ["antenna,block,user", "abu", "Tx Time Rx", ["nt", "b", "K"]])
def test_axes_select_any_order(tmp_path, axes):
    np.save(tmp_path / "h.npy", H.transpose(2, 0, 1))
    assert np.array_equal(read(tmp_path / "h.npy", axes=axes), H)


def test_real_and_imaginary_parts_on_an_axis_are_not_guessed(tmp_path):
    np.save(tmp_path / "h.npy", np.stack([H.real, H.imag], -1))
    with pytest.raises(ValueError, match="real and imaginary"):
        read(tmp_path / "h.npy")
    assert np.array_equal(read(tmp_path / "h.npy", axes="block,user,antenna,complex"), H)


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_several_arrays_are_listed_and_can_be_chosen(tmp_path, save):
    path = tmp_path / "h.mat"
    save(path, {"Hi": MATLAB_H.imag, "Hr": MATLAB_H.real, "s": {"H": 2 * MATLAB_H}})
    with pytest.raises(ValueError, match=r"Hi \(2x3x10 real\), Hr .*s\.H \(2x3x10 complex\)"):
        read(path)
    with pytest.raises(ValueError, match=r"named 'G'.*Hr"):
        read(path, variable="G")
    assert np.array_equal(read(path, variable="s.H"), 2 * H)
    assert np.array_equal(read(path, variable="Hr,Hi"), H)


def test_blocks_last_in_numpy_is_recognised_where_nothing_else_fits(tmp_path):
    np.save(tmp_path / "h.npy", np.tile(MATLAB_H, 30))
    assert np.array_equal(read(tmp_path / "h.npy"), np.tile(H, (30, 1, 1)))


def test_a_shape_with_two_readings_names_both(tmp_path):
    np.save(tmp_path / "h.npy", np.ones((2, 4, 100), complex))
    with pytest.raises(ValueError, match=r"4 users, 100 antennas.* or .*2 users, 4 antennas"):
        read(tmp_path / "h.npy")
    assert read(tmp_path / "h.npy", num_users=2).shape == (100, 2, 4)
    savemat(tmp_path / "cube.mat", {"H": np.ones((4, 4, 4))})
    with pytest.raises(ValueError, match="could be"):
        read(tmp_path / "cube.mat", num_antennas=4, num_users=4)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"num_antennas": 2, "num_users": 3}, r'\(10, 2, 3\).*"block,antenna,user"'),
        ({"num_antennas": 12, "num_users": 12}, "No order of its axes fits"),
        ({"axes": "user,antenna"}, "names 2 axes"),
        ({"axes": "user,user,block"}, "once each"),
        ({"axes": "user,antenna,colour"}, "colour"),
    ],
)
def test_sizes_or_axes_that_do_not_fit_name_the_mend(tmp_path, keywords, cause):
    np.save(tmp_path / "h.npy", H)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / "h.npy", **keywords)


def test_a_lost_measurement_is_located(tmp_path):
    np.save(tmp_path / "h.npy", np.where(np.arange(10)[:, None, None] == 7, np.nan, H))
    with pytest.raises(ValueError, match=r"NaN.* 6 places, first at index \(7, 0, 0\)"):
        read(tmp_path / "h.npy")


def test_cells_of_different_shapes_are_named(tmp_path):
    savemat(tmp_path / "h.mat", {"H": cells([H[0], H[1, :1]]), "snr": np.arange(7.0)})
    with pytest.raises(ValueError, match="not numbers of one shape"):
        read(tmp_path / "h.mat")


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def test_python_objects_are_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", {"H": Tripwire()})
    np.savez(tmp_path / "b.npz", H=np.array([Tripwire()]), snr=np.ones((1, 3)))
    (tmp_path / "c.npy").write_bytes(pickle.dumps(Tripwire()))
    for name, cause in (("a.npy", "never unpickled"), ("b.npz", "never"), ("c.npy", "is not a")):
        with pytest.raises(ValueError, match=cause):
            read(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (b"# Created by Octave 8.2", "Octave's text"), (b"1 2\n3 4\n", "is not a")],
)
def test_other_formats_are_named_with_the_way_to_save(tmp_path, content, cause):
    (tmp_path / "h.mat").write_bytes(content)
    with pytest.raises(ValueError, match=f"{cause}.*-v7"):
        read(tmp_path / "h.mat")


def test_a_missing_file_and_a_huge_array_are_refused(tmp_path):
    with pytest.raises(ValueError, match="No such file"):
        read(tmp_path / "h.npy")
    with open(tmp_path / "h.npy", "wb") as stream:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 4, 4)}
        np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(ValueError, match="beyond the limit"):
        read(tmp_path / "h.npy")


def test_measured_channels(shared):
    path = shared("channels/intel5300_2x3.npy")
    assert np.array_equal(read(path), np.load(path))
    assert np.mean(np.abs(read(path, normalize=True)) ** 2) == pytest.approx(1)
