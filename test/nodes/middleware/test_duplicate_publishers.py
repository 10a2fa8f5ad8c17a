from ccf_controller.nodes.middleware.duplicate_publishers import DuplicatePublisherDetector


def fed(numbers):
    detector = DuplicatePublisherDetector()
    for k, number in enumerate(numbers):
        detector.sender_changed({"publication_sequence_number": number}, k / 100)
    return detector


def test_two_publishers_that_take_turns_are_told_from_a_restart():
    assert fed([500, 1, 501, 2]).detected(0.04)
    assert not fed([500, 501, 1, 2]).detected(0.04)


def test_without_numbers_it_knows_that_it_cannot_tell():
    assert fed([1, 2]).can_detect and not fed([None, None]).can_detect
