"""The events to come, in a calendar queue (Brown, Communications of the ACM 31, 1988).

Time is cut into short *buckets*. A car whose event is some buckets ahead is chained to its bucket, at a cost
that does not grow with the traffic. The heap orders the present bucket, and whatever lies beyond the last.
"""

import numpy as np

from evlab.core.kernels import leaf
from evlab.core.kernels.heap import Records, push
from evlab.simulation.kernels.state import NONE, Calendar, Record

FEW = 8  # so many events are quicker to keep in the heap alone
COUNTABLE = 2.0**52  # beyond this, adding 1 to a float may not change it


@leaf
def schedule(clock: Record, calendar: Calendar, time: float, car: Record, index: int) -> None:
    """Set the time of a car's next event."""
    if clock.events + clock.chained > FEW:
        if not clock.chained:
            clock.bucket = np.floor(clock.now * clock.buckets_a_minute) + 1
        bucket = np.floor(time * clock.buckets_a_minute)
        if 0 <= bucket - clock.bucket < len(calendar.buckets) and bucket < COUNTABLE:
            place = np.int64(bucket) & (len(calendar.buckets) - 1)
            car.when, calendar.chain[index], calendar.buckets[place] = time, calendar.buckets[place], index
            clock.chained += 1
            return
    add_to_heap(clock, calendar, time, 2 * index)


@leaf
def add_to_heap(clock: Record, calendar: Calendar, time: float, item: int) -> None:
    """Add an event, however far ahead it is."""
    clock.events = push(calendar.heap, np.int64(clock.events), time, np.int64(item))


@leaf
def next_time(clock: Record, calendar: Calendar, cars: Records, latest: float) -> float:
    """The time of the next event, which is then at the top of the heap; or `latest`, if that is sooner."""
    time = min(calendar.heap[0].key, latest) if clock.events else latest
    while clock.chained and time * clock.buckets_a_minute >= clock.bucket:
        place = np.int64(clock.bucket) & (len(calendar.buckets) - 1)
        index, calendar.buckets[place] = np.int64(calendar.buckets[place]), NONE
        while index != NONE:
            when, following = cars[np.uint64(index)].when, np.int64(calendar.chain[np.uint64(index)])
            add_to_heap(clock, calendar, when, 2 * index)
            time, index, clock.chained = min(time, when), following, clock.chained - 1
        clock.bucket, clock.effort = clock.bucket + 1, clock.effort - 1 / 16
    return time
