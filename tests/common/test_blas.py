import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)
from threadpoolctl import threadpool_info, threadpool_limits

from twin.common.blas import one_blas_thread


def openblas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["internal_api"] == "openblas"}


def test_blas_has_one_thread_inside_and_the_caller_s_number_again_afterwards():
    with threadpool_limits(2, "blas"):
        before = openblas_threads()
        assert one_blas_thread()(openblas_threads)() <= {1}
        assert openblas_threads() == before
