import threading

import pytest

from pipeline.detection.threads import all_in_threads


def test_outcomes_come_in_order_from_both_threads():
    both = threading.Barrier(2, timeout=20)
    outcomes = all_in_threads(lambda task: (task, both.wait()), range(40), 2)
    assert [task for task, _ in outcomes] == list(range(40))


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_either_thread_is_raised(in_caller):
    both, caller = threading.Barrier(2, timeout=20), threading.get_ident()

    def work(task):
        both.wait()
        if (threading.get_ident() == caller) == in_caller:
            raise KeyError(task)

    with pytest.raises(KeyError):
        all_in_threads(work, range(2), 2)
