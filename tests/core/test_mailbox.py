import multiprocessing

from airbearing.core.mailbox import Mailbox


def test_only_the_newest_message_is_seen_and_only_once():
    box = Mailbox(16)
    assert box.take() is None
    box.put(b"a long one")
    box.put(b"short")
    assert (box.take(), box.take()) == (b"short", None)


def test_a_reader_never_gets_half_of_one_message_and_half_of_the_next():
    box = Mailbox(1 << 16)

    def write():
        for count in range(3000):
            box.put(bytes([count % 256]) * (1 << 16))

    writer = multiprocessing.get_context("fork").Process(target=write)
    writer.start()
    while writer.is_alive():
        if message := box.take():
            assert message.count(message[:1]) == 1 << 16
    assert writer.exitcode == 0
