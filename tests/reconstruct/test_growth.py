import numpy as np

from insonify_daq.model import Pose
from insonify_reconstruct.service.growth import Growth
from runs import plain_frame, plain_run

RUN = plain_run(path=tuple(Pose(x=n * 1e-3) for n in range(12)))


def expected(indices):
    signal = np.zeros((12, 8), np.float32)
    for index in indices:
        signal[index % 12] = plain_frame(RUN, index).samples
    return signal


def test_what_is_held_of_a_growing_sweep_never_changes():
    growth, held = Growth(RUN), {}
    for index in range(20):
        growth.add(plain_frame(RUN, index))
        so_far = range(index - index % 12, index + 1)
        assert np.array_equal(growth.frame().volts(), expected(so_far))
        if not growth.is_whole:
            assert growth.frame().arrived.tolist() == [place < len(so_far) for place in range(12)]
        if index % 2:
            held[so_far] = growth.frame().samples[:, ::2]
    for so_far, samples in held.items():
        assert np.array_equal(samples, expected(so_far)[:, ::2])


def test_the_memory_of_a_frame_that_was_let_go_serves_again():
    growth, addresses, every = Growth(RUN), set(), []
    for index in range(11):
        growth.add(plain_frame(RUN, index))
        shown = growth.frame()
        addresses.add(shown.samples.ctypes.data)
        every.append(shown.volts())  # takes whatever memory was really freed
    assert len(addresses) == 2
