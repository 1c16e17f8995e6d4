"""One actor for each receiver, and the pool in which a worker holds, saves and resumes them."""

import logging
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

import redis

from narrowlane.config.receivers import ReceiverKind, Subscription
from narrowlane.gnss.errors import InputError, Notices
from narrowlane.gnss.observations import Epoch
from narrowlane.gnss.products import Products
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import expected_systems
from narrowlane.gnss.time import FOREVER, GpsTime, to_iso
from narrowlane.live.bus.health import HEARTBEAT_S, ActorHealth
from narrowlane.live.bus.registry import Registered, RestoringRegistry
from narrowlane.live.bus.streams import Entry, Reader
from narrowlane.live.bus.topics import epochs_of
from narrowlane.live.checkpoints.record_codec import copy_of
from narrowlane.live.checkpoints.store import CheckpointSlot
from narrowlane.live.process import Process

log = logging.getLogger(__name__)

_NOTICES_SHOWN = 40
_SAVED_AT_ONCE = 2
"""In one round of a worker's loop, so that no epoch waits long for checkpoints."""
_MODELLED = {"mode", "method", "antenna", "eccentricity_enu_m", "position_m"}
"""The keys of a subscription that an estimator's state depends on."""

StreamPosition = tuple[float, GpsTime]
"""An entry's stamp and its message's time, which together order a stream."""


def position_of(entry: Entry[Any]) -> StreamPosition:
    return entry.stamp_s, entry.message.time


class Estimator(Protocol):
    """An actor's estimator holds all that must outlive a restart."""

    def save(self) -> StateRecord: ...

    def load(self, record: StateRecord) -> None: ...


class Actor(ABC):
    """An actor queues one receiver's epochs for its estimator, and contains its faults."""

    state: Estimator

    def __init__(self, subscription: Subscription, process: Process) -> None:
        self.subscription, self.process = subscription, process
        self.id, self.name = subscription.id, f"{subscription.kind} {subscription.id}"
        self.health, self.notices = ActorHealth(), Notices()
        self.queue: deque[Entry[Epoch]] = deque()
        self._newest, self._announced = -FOREVER, deque[str](maxlen=_NOTICES_SHOWN)
        self.taken: StreamPosition = (0.0, -FOREVER)
        """The estimator has had the epochs up to here."""
        self.solved: StreamPosition = (process.started_s - 0.001, -FOREVER)
        """A station has had the clocks up to here."""
        self.resumed = False

    def save(self) -> StateRecord:
        """Give the state record of the estimator and of its place in the streams."""
        estimator = self.state.save()
        return StateRecord("actor", estimator=estimator, taken=self.taken, solved=self.solved)

    def load(self, record: StateRecord) -> None:
        """Take over the state that `save` recorded."""
        record.expect("actor")
        self.state.load(record["estimator"])
        self.taken, self.solved = record["taken"], record["solved"]
        self._newest, self.resumed = self.taken[1], True

    @abstractmethod
    def start_afresh(self) -> None:
        """Replace the estimator."""

    def receive(self, entry: Entry[Epoch]) -> None:
        """Queue an epoch. A time that goes back restarts the estimator."""
        lost, time = entry.lost, entry.message.time
        if time == self._newest or (entry.stamp_s == self.taken[0] and time < self.taken[1]):
            return  # A replay, or a message that was sent again when its receipt was lost.
        if time < self._newest:
            lost += len(self.queue)
            self.queue.clear()
            self._restart(f"its time went back to {to_iso(entry.message.time)}")
        if len(self.queue) >= self.process.config.redis.retained_epochs:
            lost += 1
            self.queue.popleft()
            self.process.warn(f"queue {self.name}", f"{self.name}: its queue is losing epochs")
        self._newest = entry.message.time
        self.queue.append(entry)
        self.health.lost_epochs += lost
        self.health.queued_epochs = len(self.queue)

    def take(self) -> Epoch:
        """Take the oldest queued epoch, with what the subscription says about its site."""
        self.taken = position_of(self.queue[0])
        epoch, given = self.queue.popleft().message, self.subscription
        site = replace(
            epoch.site,
            name=self.id,
            antenna=(given.antenna or epoch.site.antenna).rstrip(),
            eccentricity_enu_m=given.eccentricity_enu_m or epoch.site.eccentricity_enu_m,
        )
        health = self.health
        health.epochs, health.queued_epochs = health.epochs + 1, len(self.queue)
        health.last_epoch, health.antenna = to_iso(epoch.time), site.antenna or None
        return replace(epoch, site=site)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """An exception restarts this actor, and goes no further."""
        try:
            yield
        except redis.RedisError:
            raise
        except InputError as error:
            self._restart(str(error))
        except Exception as error:
            if self.health.restarts == 0:
                log.exception(f"{self.name} failed")
            self._restart(f"{type(error).__name__}: {error}")
        for notice in self.notices.take():
            self._announced.append(notice)
            self.process.announce(notice, self.name)
        self.health.notices = tuple(
            each for each in self._announced if each not in self.notices.lapsed
        )

    def _restart(self, cause: str) -> None:
        self.health.restarts += 1
        self.health.error = cause
        self.process.warn(f"restart {self.name}", f"{self.name} starts afresh: {cause}")
        self.start_afresh()


AnyActor = TypeVar("AnyActor", bound=Actor)


class ActorPool(Generic[AnyActor]):
    """The pool keeps a worker's actors in line with the registry, and saves and resumes them."""

    def __init__(
        self,
        kind: ReceiverKind,
        process: Process,
        reader: Reader,
        products: Products,
        make: Callable[[Subscription, Products], AnyActor],
    ) -> None:
        self._kind, self._process, self._reader = kind, process, reader
        self._products, self._make = products, make
        self._registry = RestoringRegistry(process, kind)
        self._registered: dict[str, Registered] = {}
        self._by_topic: dict[str, AnyActor] = {}
        self._slots: dict[str, CheckpointSlot] = {}
        self._busy: dict[str, AnyActor] = {}
        self._unsaved: deque[AnyActor] = deque()
        self._checked_s = -HEARTBEAT_S

    def __iter__(self) -> Iterator[AnyActor]:
        return iter(self._by_topic.values())

    def busy(self) -> list[AnyActor]:
        """Give the actors that have queued epochs."""
        self._busy = {topic: actor for topic, actor in self._busy.items() if actor.queue}
        return list(self._busy.values())

    def deliver(self, entry: Entry[Epoch]) -> None:
        actor = self._busy[entry.topic.name] = self._by_topic[entry.topic.name]
        actor.receive(entry)

    def refresh(self) -> None:
        """Follow the registry and save what is due. All that the actors made must be published."""
        if time.monotonic() - self._checked_s >= HEARTBEAT_S:
            self._checked_s = time.monotonic()
            self._follow_registry()
            due = (each for each in self if self._slots[each.id].is_due(each.health.epochs))
            self._unsaved = deque(due)
        for _ in range(min(len(self._unsaved), _SAVED_AT_ONCE)):
            self._save(self._unsaved.popleft())

    def save_all(self) -> None:
        for actor in self:
            self._save(actor)

    def renew(self, products: Products) -> None:
        """Replace each actor by one that has its state and models with these products."""
        self._products = products
        for topic, old in self._by_topic.items():
            new = self._by_topic[topic] = self._make(old.subscription, products)
            new.health, new.queue = old.health, old.queue
            with new.guarded():
                new.load(copy_of(old.save()))
        self._busy, self._unsaved = dict(self._by_topic), deque()

    def _save(self, actor: AnyActor) -> None:
        if actor.taken[0]:
            self._slots[actor.id].save(actor.save(), actor.health.epochs)

    def _follow_registry(self) -> None:
        owns, current = self._process.shard.owns, self._registry.current()
        for name, entry in list(self._registered.items()):
            if current.get(name) != entry:
                self._remove(name)
        for name, entry in current.items():
            if name not in self._registered and owns(name):
                self._add(name, entry)

    def _remove(self, name: str) -> None:
        topic = epochs_of(self._kind, name)
        self._slots[name].discard()
        self._reader.leave(topic)
        self._busy.pop(topic.name, None)
        del self._by_topic[topic.name], self._process.health.actors[name]
        del self._registered[name], self._slots[name]
        for subject in (f"{self._kind} {name}", f"survey of {name}"):
            self._process.health.warnings.pop(subject, None)

    def _add(self, name: str, entry: Registered) -> None:
        process, topic = self._process, epochs_of(self._kind, name)

        def resume(record: StateRecord) -> AnyActor:
            resumed = self._make(entry.subscription, self._products)
            resumed.load(record)
            return resumed

        own = entry.subscription.model_dump(mode="json", include=_MODELLED, exclude_defaults=True)
        settings = [own, expected_systems(process.config.systems), entry.since_s]
        if self._kind == "station" and process.config.station_frame:
            settings.append(process.config.station_frame)
        slot = CheckpointSlot(process, f"{self._kind} {name}", settings)
        actor = slot.restore(resume) or self._make(entry.subscription, self._products)
        self._reader.follow(topic, actor.taken[0] or max(entry.since_s, process.started_s))
        self._by_topic[topic.name], process.health.actors[name] = actor, actor.health
        self._registered[name], self._slots[name] = entry, slot
