import numpy as np
from numpy.testing import assert_allclose

from unroom.dsp.convolution import Convolution
from unroom.dsp.mdct import Mdct
from unroom.separation.known_room.reference.variational import MdctMixing, Variational


def tiny_model(samples=40, noise=0.3):
    rng = np.random.default_rng(0)
    rirs = rng.normal(size=(2, 3, 5))
    room = MdctMixing(rirs, Mdct(8), samples)
    frames = room.length // 4
    W, H = rng.uniform(0.1, 1, (3, frames, 2)), rng.uniform(0.1, 1, (3, 2, 4))
    mixture = room.forward(rng.normal(size=(3, frames, 4)) * np.sqrt(W @ H))
    mixture += rng.normal(size=mixture.shape) * [[0.1], [1]]
    return Variational(room, mixture, np.zeros((3, frames, 4)), W, H, noise), rirs


def test_mixing_is_a_convolution_and_has_its_adjoint():
    (model, rirs), rng = tiny_model(), np.random.default_rng(1)
    room, s = model.A, rng.normal(size=(3, 40))
    S = room.mdct.forward(np.pad(s, ((0, 0), (0, room.length - 40))))
    assert_allclose(room.forward(S), Convolution(rirs, 40, 40).forward(s))
    S, x = rng.normal(size=S.shape), rng.normal(size=(2, 40))
    assert_allclose(np.vdot(room.forward(S), x), np.vdot(S, room.adjoint(x)))


def test_e_step_matches_a_dense_solve():
    model, _ = tiny_model()
    model.noise = np.array([[0.2], [0.7]])
    shape, weights = model.mean.shape, np.repeat(1 / model.noise, 40)
    G = np.array([model.A.forward(unit.reshape(shape)).ravel() for unit in np.eye(model.mean.size)]).T
    precision = np.diag(1 / (model.W @ model.H).ravel()) + G.T @ (weights[:, None] * G)
    model.expect(steps=300)
    mean = np.linalg.solve(precision, G.T @ (weights * model.mixture.ravel()))
    assert_allclose(model.mean.ravel(), mean, atol=1e-4)
    inside = np.s_[:, :8]  # the frames whose atoms and echoes all fall within the take
    assert_allclose(model.variance[inside], 1 / np.diag(precision).reshape(shape)[inside])


def test_free_energy_never_falls():
    model, _ = tiny_model(samples=400, noise=3.0)
    energies = [model.free_energy()]
    for floor in np.geomspace(3, 1e-3, 30):
        model.expect(steps=2)
        energies.append(model.free_energy())
        model.maximise(steps=2, least_noise=floor)
        energies.append(model.free_energy())
    assert np.all(np.diff(energies) > 0)


def test_each_microphone_gets_the_noise_that_fits_it_best():
    model, _ = tiny_model()
    model.expect(steps=10)
    model.maximise(steps=1, least_noise=1e-6)
    noise, best = model.noise, model.free_energy()
    for change in ([0.99, 1], [1.01, 1], [1, 0.99], [1, 1.01]):
        model.noise = noise * np.array(change)[:, None]
        assert model.free_energy() < best
