"""How much time and memory each kind of work may take. Tests and the simulator pass their own."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Budgets:
    """These are the gateway's own tuning. What an operator may tune is in `ServiceSettings`."""

    # A partition decides events for this long, and then lets the event loop read and write.
    slice_s: float = 0.002
    # A step that takes longer than this is followed by no other in the same turn of the loop.
    long_step_s: float = 0.005
    # How often it starts a sweep, retries failed reviews and looks for prices to journal.
    tick_s: float = 0.2
    # A group may use `loop_burst_s` of the event loop at once, then `loop_share` of each second.
    # Beyond that its events are queued, and become background work, like a sweep.
    loop_burst_s: float = 0.005
    loop_share: float = 0.05
    # Background work goes on for this long, and then rests for at least as long. Queued events need
    # no rest if no other group has sent anything for `shared_for_s`.
    background_slice_s: float = 0.001
    least_rest_s: float = 0.001
    shared_for_s: float = 10.0
    # No more input is taken while this many events are queued.
    max_queued: int = 50_000

    # No more input is taken while this many steps wait for the journal. Prices go on until the
    # second limit, as few of them add a step and a wait would age them.
    max_steps: int = 2000
    max_steps_with_prices: int = 10_000
    # An entry whose outcomes come to more than this is compressed, over many turns of the loop.
    large_entry_bytes: int = 1 << 20
    # No more is journaled while this many entries wait for their messages to be published.
    max_unpublished: int = 4
    # New prices wait to be journaled, one second for every `marks_per_s` of them. So a few are
    # written at once, and a busy feed's cost little.
    marks_per_s: float = 200
    max_marks_wait_s: float = 5.0
    # An idle partition writes too, so that its next owner can judge its clock by the journal's.
    heartbeat_s: float = 3600

    snapshot_retry_s: float = 30
    # A fork holds the event loop for some 20 ms a gigabyte, so partitions don't fork in a row.
    between_snapshots_s: float = 0.25
    # Under load a snapshot comes every few seconds, and on Kafka a trim makes two new connections.
    trim_every_s: float = 60
    # How long a gateway that is told to stop may take to finish what it has taken.
    drain_s: float = 15
