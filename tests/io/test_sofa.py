import time
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest
import sofar
from numpy.testing import assert_allclose, assert_array_equal

from unroom import InputError, Room

RATE = 16000
RIRS = np.random.default_rng(0).normal(size=(2, 6, 50)).astype(np.float32)  # (mic, source, tap)
MRN = RIRS.swapaxes(0, 1)
MREN = MRN.reshape(2, 3, 2, 50).swapaxes(1, 2)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "salle é.sofa"


def write(path, axes="MRN", values=MRN, sizes=None, **variables):
    """The least that a SOFA file can be. A variable is (axes, values), with _ for the dot in its name."""
    variables = {"Data_IR": (axes, values), "Data_SamplingRate": ("I", [RATE]), **variables}
    with netCDF4.Dataset(path, "w") as file:
        file.SOFAConventionsVersion = "0.3"
        for name, (axes, values) in variables.items():
            for axis, size in zip(axes, sizes if values is None else np.shape(values), strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, size)
            kind = "S1" if "S" in axes else "f8"
            variable = file.createVariable(name.replace("_", "."), kind, tuple(axes), zlib=True)
            if values is not None:
                variable[:] = values


def test_what_unroom_writes_verifies_and_reads_back(path):
    room = Room(RIRS, RATE, ["Zoé", "b c", "100%41", "日本", "e", "f"])
    room.write(path)
    theirs = sofar.read_sofa(path, verify=True, verbose=False)
    theirs.verify(mode="write")
    assert_array_equal(theirs.Data_IR, MRN)
    again = Room.read(path)
    assert_array_equal(again.rirs, RIRS)
    assert (again.names, again.rate) == (room.names, RATE)


@pytest.mark.parametrize("convention", ["GeneralFIR", "SimpleFreeFieldHRIR", "GeneralFIR-E"])
def test_what_sofar_writes(path, convention):
    theirs = sofar.Sofa(convention)
    theirs.Data_IR, theirs.Data_SamplingRate = MRN, RATE
    theirs.Data_Delay = np.zeros((1, 2))
    if convention.endswith("-E"):
        theirs.Data_IR, theirs.Data_Delay = MREN.swapaxes(2, 3), np.zeros((1, 2, 3))
        theirs.EmitterPosition = np.zeros((3, 3))
    sofar.write_sofa(path, theirs)
    assert_array_equal(Room.read(path).rirs, RIRS)


@pytest.mark.parametrize(("axes", "values"), [("MREN", MREN), ("MRNE", MREN.swapaxes(2, 3))])
def test_each_emitter_is_a_source_with_its_own_delays(path, axes, values):
    delays = np.array([[[0, 1, 2], [3, 4, 9]]])
    write(path, axes, values, Data_Delay=("IRE", delays))
    rirs = Room.read(path).rirs
    for mic, source in np.ndindex(2, 6):
        delay = delays[0, mic, source % 3]
        assert_array_equal(rirs[mic, source], np.pad(RIRS[mic, source], (delay, 9 - delay)))


def test_fractional_delays(path):
    def pulse(delay, taps):
        return np.exp(-(((np.arange(taps) - 25 - delay) / 3) ** 2))

    delays = np.array([[0.5, 3], [40.25, 0]])
    write(path, values=np.tile(pulse(0, 50), (2, 2, 1)), Data_Delay=("MR", delays))
    rirs = Room.read(path).rirs
    assert_allclose(rirs, pulse(delays.T[..., None], rirs.shape[2]), atol=1e-3)


def test_directions_name_the_sources_and_can_be_picked(path):
    write(path, SourcePosition=("MC", [[30 * k - 60, -10, 1] for k in range(6)]))
    with netCDF4.Dataset(path, "a") as file:
        file["SourcePosition"].Type = "spherical"
    room = Room.read(path, "az30-el-10,1")
    assert room.names == ("source-4-az30-el-10", "source-1-az300-el-10")
    assert_array_equal(room.rirs, RIRS[:, [3, 0]])


def test_names_in_the_file_cannot_leave_a_folder(path):
    names = np.array([b"../../x", b"/etc/x", b"..", b"%2E%2E%2Fy", b"a", b"A"])
    write(path, SourceNames=("MS", names[:, None].view("S1")))
    assert Room.read(path).names == ("_.._x", "_etc_x", "source", "_y", "a", "A-2")


def test_a_folder_of_sofa_files(tmp_path):
    for source in range(6):
        write(tmp_path / f"seat{source}.SOFA", values=MRN[source : source + 1])
    room = Room.read(tmp_path)
    assert_array_equal(room.rirs, RIRS)
    assert room.names[5] == "seat5"


def test_spectra_are_refused(path):
    sofar.write_sofa(path, sofar.Sofa("SimpleFreeFieldHRTF"))
    with pytest.raises(InputError, match=r"é\.sofa holds only spectra.*FIR"):
        Room.read(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": None, "sizes": (10**9, 2, 100)}, "at most 100,000 sources"),
        ({"values": None, "sizes": (1, 10**6, 100)}, "channels"),
        ({"values": None, "sizes": (1, 2, 10**11)}, "at most 30 s"),
        ({"values": None, "sizes": (2000, 32, 10**5)}, "--pick"),
        ({"Data_Delay": ("IR", [[0, 1e12]])}, "at most 30 s"),
        ({"Data_Delay": ("IR", [[0, np.nan]])}, "Data.Delay"),
        ({"Data_Delay": ("C", [1, 2, 3])}, "not a SOFA file"),
        ({"Data_SamplingRate": ("M", 1000 * np.arange(8, 14))}, "6 sample rates"),
        ({"Data_SamplingRate": ("I", [0])}, "0.0 Hz"),
        ({"values": MRN * np.nan}, "NaN"),
        ({"axes": "N", "values": [1.0]}, "dimensions"),
    ],
)
def test_faults_and_sizes_are_refused_before_loading(path, changes, message):
    write(path, **changes)
    with pytest.raises(InputError, match=message):
        Room.read(path)


def test_fuzzed_variables_give_a_room_or_a_message(tmp_path):
    rng, opened = np.random.default_rng(1), 0
    sizes = {"M": 6, "R": 2, "N": 50, "I": 1, "C": 3, "E": 4}
    for trial in range(60):
        axes = "".join(rng.permutation(list(sizes))[: rng.integers(1, 5)])
        values = rng.choice([0, 1, 2.5, RATE, -1, np.inf, 1e300], 1) * np.ones([sizes[axis] for axis in axes])
        name = rng.choice(["Data_IR", "Data_Delay", "Data_SamplingRate", "SourcePosition", "SourceNames"])
        write(tmp_path / f"{trial}.sofa", **{name: (axes, values)})
        try:
            assert np.isfinite(Room.read(tmp_path / f"{trial}.sofa").rirs).all()
            opened += 1
        except InputError as error:
            assert f"{trial}.sofa" in str(error)
    assert 5 < opened < 60


def test_a_truncated_file_is_refused(path):
    write(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="not a SOFA file"):
        Room.read(path)


@pytest.mark.parametrize(
    ("kind", "views"), [("cartesian", [[1, 0, 0], [1, -1, 0]]), ("spherical", [[0, 0, 1], [-45, 0, 1]])]
)
def test_brirs_are_named_by_loudspeaker_and_head_angle(path, kind, views):
    write(path, "MREN", MREN, ListenerView=("MC", views))
    with netCDF4.Dataset(path, "a") as file:
        file.SOFAConventions, file["ListenerView"].Type = "MultiSpeakerBRIR", kind
    room = Room.read(path, "speaker2-head315,source-3")
    assert room.names == ("source-5-speaker2-head315", "source-3-speaker3-head0")
    assert_array_equal(room.rirs, RIRS[:, [4, 2]])


def test_netcdf_never_sees_a_path_outside_ascii(tmp_path, monkeypatch):
    """As on Windows, where it may fail to find one."""
    real = netCDF4.Dataset

    def narrow(name, *args, **options):
        if not str(name).isascii():
            raise FileNotFoundError(name)
        return real(name, *args, **options)

    monkeypatch.setattr(netCDF4, "Dataset", narrow)
    Room(RIRS, RATE).write(tmp_path / "Łukasz" / "sala.sofa")
    assert_array_equal(Room.read(tmp_path / "Łukasz" / "sala.sofa").rirs, RIRS)


def test_threads_take_turns_in_netcdf(tmp_path, monkeypatch):
    real, datasets, overlaps = netCDF4.Dataset, [], []

    def watched(*args, **options):
        overlaps.append(any(dataset.isopen() for dataset in datasets))
        datasets.append(real(*args, **options))
        time.sleep(0.005)  # lets the other threads in, if nothing holds them
        return datasets[-1]

    def round_trip(number):
        Room(RIRS, RATE).write(tmp_path / f"{number}.sofa")
        return Room.read(tmp_path / f"{number}.sofa").rirs

    monkeypatch.setattr(netCDF4, "Dataset", watched)
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(round_trip, range(8))), [RIRS] * 8)
    assert overlaps == [False] * 16
