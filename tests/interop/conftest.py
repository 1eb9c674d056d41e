from contextlib import ExitStack, closing

import pytest

pytest.register_assert_rewrite("peers")


@pytest.fixture
def keep():
    """Takes a peer, and closes it after the test, the newest first."""
    with ExitStack() as stack:
        yield lambda peer: stack.enter_context(closing(peer))


@pytest.fixture(scope="module")
def keep_for_module():
    """Like `keep`, for peers that a module's tests share."""
    with ExitStack() as stack:
        yield lambda peer: stack.enter_context(closing(peer))
