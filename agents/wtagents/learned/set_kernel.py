"""`set_network.run` and its gradient, compiled. A test holds them equal to torch's.

One lane is taken from inputs to scores at a time, so that its layers stay in the processor's first cache.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wtagents.learned.set_inputs import packed_inputs
from wtagents.learned.set_network import trained_inputs
from wtgym import ObservationView
from wtgym.toolkit import Floats, inline, jit, packs

PACK = packs.PACK
_STRIP = 4 * PACK
_FEW_CLIENTS = 48
"""With more, most lanes have two scores that single precision cannot tell apart."""
Array: TypeAlias = NDArray[Any]


class _Weights(NamedTuple):
    """`set_network`'s weights, or their gradient, with the width padded to whole strips."""

    embed: Array
    embed_bias: Array
    own: Array
    context: Array
    mix_bias: Array
    head: Array
    direct: Array


def _aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """A pack that lies across two cache lines takes twice as long to load."""
    room = np.zeros(math.prod(shape) + 16, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][: math.prod(shape)].reshape(shape)


def _packed_weights(arrays: Mapping[str, Array], dtype: Any) -> _Weights:
    """The weights as this module reads them."""
    width, inputs = -(-len(arrays["head"]) // _STRIP) * _STRIP, len(arrays["direct"])
    row, square = (width,), (width, width)
    shapes = (inputs, width), row, square, square, row, row, (inputs,)
    weights = _Weights._make(_aligned_zeros(shape, dtype) for shape in shapes)
    for name, packed in weights._asdict().items():
        packed[tuple(map(slice, arrays[name].shape))] = arrays[name]
    weights.embed[~trained_inputs(arrays["direct"])] = 0
    return weights


class CompiledSetNetwork:
    """The set network with these weights, for playing and for training."""

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self._arrays, self._single = arrays, _packed_weights(arrays, np.float32)

    @staticmethod
    def inputs(view: ObservationView) -> Array:
        """What `scores` and `gradient` take, with a leading axis of lanes."""
        return packed_inputs(view, np.float32)

    def scores(self, inputs: Array, clients: int) -> Array:
        """Scores in single precision, (lanes, clients)."""
        return _scores(self._single, inputs, clients, np.zeros(0, np.float32))[0]

    def gradient(self, inputs: Array, slopes: Array) -> dict[str, Array]:
        """The gradient of Σ slopes · scores by each weight, for slopes of shape (lanes, clients)."""
        total = _Weights._make(_aligned_zeros(part.shape, np.float32) for part in self._single)
        _add_gradient(self._single, inputs, slopes, total)
        total.embed[~trained_inputs(self._arrays["direct"])] = 0
        return {name: getattr(total, name)[tuple(map(slice, a.shape))] for name, a in self._arrays.items()}

    def ordering_scores(self, view: ObservationView) -> Floats:
        """Scores in the order that double precision gives them, which is used only where it may matter."""
        clients, rows = view.clients, view.observation.reshape(-1, view.observation.shape[-1])
        scores, doubtful = np.empty((len(rows), clients)), np.ones(len(rows), np.bool_)
        if clients <= _FEW_CLIENTS:
            scores[:], doubtful = _scores(self._single, self.inputs(view), clients, self._errors)
        if np.count_nonzero(doubtful):
            inputs = packed_inputs(ObservationView(rows[doubtful], clients), np.float64)
            scores[doubtful] = _scores(self._double, inputs, clients, np.zeros(0))[0]
        return scores.reshape(*view.observation.shape[:-1], clients)

    @functools.cached_property
    def _double(self) -> _Weights:
        return _packed_weights(self._arrays, np.float64)

    @functools.cached_property
    def _errors(self) -> Array:
        """One rounding of every term in a score, all falling the same way. Real errors mostly cancel."""
        size = _Weights._make(map(np.abs, self._single))
        onward = size.own @ size.head
        biases = size.embed_bias @ onward + size.mix_bias @ size.head
        return np.append(size.embed @ onward + size.direct, biases).astype(np.float32) / 2**24


@inline
def _strip(row: Array, n: int) -> Any:
    load = packs.load
    return load(row, n), load(row, n + PACK), load(row, n + 2 * PACK), load(row, n + 3 * PACK)


@inline
def _times_plus(strip: Any, factor: float, total: Any) -> Any:
    (a, b, c, d), add = strip, packs.times_plus
    return (
        add(a, factor, total[0]),
        add(b, factor, total[1]),
        add(c, factor, total[2]),
        add(d, factor, total[3]),
    )


@inline
def _store(row: Array, n: int, strip: Any, least: float) -> None:
    for place in range(4):
        packs.store(row, n + place * PACK, max(least, strip[place]))  # In this order, NaN stays NaN.


@inline
def _product(a: Array, b: Array, start: Array, least: float, out: Array) -> None:
    """out = max(a @ b + start, least), where `start` has one row or as many as `out`.

    Three rows of four packs are summed at a time, which fills the registers and keeps the multipliers busy.
    """
    last, tall = len(out) - 1, len(start) > 1
    for first in range(0, len(out), 3):
        i, j, k = np.uint64(first), np.uint64(min(first + 1, last)), np.uint64(min(first + 2, last))
        for n in range(0, out.shape[1], _STRIP):
            x, y, z = _strip(start[i * tall], n), _strip(start[j * tall], n), _strip(start[k * tall], n)
            for m in range(len(b)):
                row = _strip(b[m], n)
                x, y, z = (
                    _times_plus(row, a[i, m], x),
                    _times_plus(row, a[j, m], y),
                    _times_plus(row, a[k, m], z),
                )
            _store(out[i], n, x, least)
            _store(out[j], n, y, least)
            _store(out[k], n, z, least)


@inline
def _combine(factors: Array, rows: Array, start: Array, out: Array) -> None:
    """out = factors @ rows + start."""
    for n in range(0, len(out), _STRIP):
        total = _strip(start, n)
        for m in range(len(rows)):
            total = _times_plus(_strip(rows[m], n), factors[m], total)
        _store(out, n, total, -np.inf)


@inline
def _dot(a: Array, b: Array) -> Any:
    total = packs.pack_of(0, a.dtype)
    for n in range(0, len(a), PACK):
        total = packs.times_plus(packs.load(a, n), packs.load(b, n), total)
    return packs.total(total)


class _Layers(NamedTuple):
    hidden: Array  # (clients, width)
    mixed: Array  # (clients, width)
    summary: Array  # (width,)
    shared: Array  # (width,)
    zeros: Array  # (width,)
    centred: Array  # (padded clients,): the scores before squashing
    share: Array  # (padded clients,): 1/N, and 0 for padding


@jit
def _new_layers(w: _Weights, inputs: Array, clients: int) -> _Layers:
    tables, rows = np.zeros((2, clients, len(w.head)), inputs.dtype), np.zeros((3, len(w.head)), inputs.dtype)
    columns = np.zeros((2, inputs.shape[2]), inputs.dtype)
    columns[1, :clients] = 1 / clients
    return _Layers(tables[0], tables[1], rows[0], rows[1], rows[2], columns[0], columns[1])


@inline
def _forward(w: _Weights, x: Array, layers: _Layers) -> None:
    hidden, mixed, summary, shared, zeros, centred, share = layers
    _product(x.T, w.embed, w.embed_bias[None], 0.0, hidden)
    _combine(share, hidden, zeros, summary)
    _combine(summary, w.context, w.mix_bias, shared)
    _product(hidden, w.own, shared[None], 0.0, mixed)
    for n in range(len(mixed)):
        centred[n] = _dot(mixed[n], w.head)
    for n in range(0, len(centred), PACK):
        total = packs.load(centred, n)
        for k in range(len(x)):
            total = packs.times_plus(packs.load(x[k], n), w.direct[k], total)
        packs.store(centred, n, total)
    mean = _dot(centred, share)
    for n in range(0, len(centred), PACK):
        packs.store(centred, n, packs.where(packs.load(share, n) > 0, packs.load(centred, n) - mean, 0))


@inline
def _in_doubt(x: Array, errors: Array, layers: _Layers) -> bool:
    centred, clients, close = layers.centred, len(layers.hidden), packs.pack_of(0, np.int32)
    for n in range(0, len(centred), PACK):
        own, error = packs.load(centred, n), packs.pack_of(errors[-1], x.dtype)
        for k in range(len(x)):
            error = packs.times_plus(packs.magnitude(packs.load(x[k], n)), errors[k], error)
        squashing = (packs.magnitude(own) + 4) * (packs.magnitude(own) + 4) * 2.0**-24
        reach = packs.where(packs.load(layers.share, n) > 0, error * 2 + squashing, 0)
        for m in range(clients):
            close += packs.pack_of(packs.magnitude(own - centred[m]) < reach, np.int32)
    return bool(packs.total(packs.pack_of(close, np.float32)) != clients)  # Each is close to itself.


@jit
def _scores(w: _Weights, inputs: Array, clients: int, errors: Array) -> tuple[Array, Array]:
    """Scores (lanes, clients), and which lanes have two whose order is in doubt.

    Before squashing, a score's rounding error is taken to be at most `errors` · (|inputs|, 1). With no
    `errors`, none is in doubt.
    """
    out, doubtful = np.empty((len(inputs), clients), inputs.dtype), np.zeros(len(inputs), np.bool_)
    layers = _new_layers(w, inputs, clients)
    for lane in range(len(inputs)):
        _forward(w, inputs[lane], layers)
        doubtful[lane] = len(errors) > 0 and _in_doubt(inputs[lane], errors, layers)
        for n in range(0, clients, PACK):
            centred = packs.load(layers.centred, n)
            packs.store_some(out[lane], n, centred / (packs.magnitude(centred) + 4))
    return out, doubtful


@inline
def _where_positive(layer: Array, slopes: Array) -> None:
    for i in range(len(layer)):
        for n in range(0, layer.shape[1], PACK):
            packs.store(slopes[i], n, packs.where(packs.load(layer[i], n) > 0, packs.load(slopes[i], n), 0))


@jit
def _add_gradient(w: _Weights, inputs: Array, slopes: Array, total: _Weights) -> None:
    """The chain rule, backward through `_forward`. `by` holds the slope by each part of `layers`."""
    clients = slopes.shape[1]
    layers, by = _new_layers(w, inputs, clients), _new_layers(w, inputs, clients)
    own, context, ones = w.own.T.copy(), w.context.T.copy(), np.ones(clients, inputs.dtype)
    context /= clients
    for lane in range(len(inputs)):
        x = inputs[lane]
        _forward(w, x, layers)
        for n in range(clients):
            by.centred[n] = slopes[lane, n] * 4 / (4 + abs(layers.centred[n])) ** 2
        mean = _dot(by.centred, by.share)
        for n in range(clients):
            by.centred[n] -= mean
        for k in range(len(x)):
            total.direct[k] += _dot(x[k], by.centred)
        _combine(by.centred, layers.mixed, total.head, total.head)
        _product(by.centred[:, None], w.head[None], by.zeros[None], -np.inf, by.mixed)
        _where_positive(layers.mixed, by.mixed)
        _product(layers.hidden.T, by.mixed, total.own, -np.inf, total.own)
        _combine(ones, by.mixed, by.zeros, by.shared)
        _combine(ones, by.shared[None], total.mix_bias, total.mix_bias)
        _product(layers.summary[:, None], by.shared[None], total.context, -np.inf, total.context)
        _combine(by.shared, context, by.zeros, by.summary)
        _product(by.mixed, own, by.summary[None], -np.inf, by.hidden)
        _where_positive(layers.hidden, by.hidden)
        _product(x, by.hidden, total.embed, -np.inf, total.embed)
        _combine(ones, by.hidden, total.embed_bias, total.embed_bias)
