"""`set_network.run` and its gradient, compiled. A test holds them equal to torch's.

One lane is taken from inputs to scores at a time, so that its layers stay in the processor's first cache.
"""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from wtagents._types import Array
from wtagents.learned import set_inputs, slot_inputs
from wtagents.learned.set_network import (
    BID_INPUTS,
    INPUTS,
    check_shapes,
    client_inputs,
    shapes,
    trained_inputs,
)
from wtgym import InputError
from wtgym.toolkit import Floats, View, inline, jit, packs

PACK = packs.PACK
_STRIP = 4 * PACK
_COUNTS = INPUTS, BID_INPUTS, slot_inputs.INPUTS
_FEW_CLIENTS = 48
"""With more, most lanes have two scores that single precision cannot tell apart."""
_NO_ERRORS, _NOTHING_KEPT = np.zeros(0, np.float32), np.zeros((0, 0), np.float32)
_Strip: TypeAlias = tuple[packs.Pack, packs.Pack, packs.Pack, packs.Pack]


class _Weights(NamedTuple):
    """`set_network`'s weights, or their gradient, with the width padded to whole strips."""

    embed: Array
    embed_bias: Array
    own: Array
    context: Array
    mix_bias: Array
    head: Array
    direct: Array


def _packed_weights(arrays: Mapping[str, Array], dtype: DTypeLike) -> _Weights:
    """The weights as this module reads them."""
    padded = shapes(-(-len(arrays["head"]) // _STRIP) * _STRIP, len(arrays["direct"]))
    weights = _Weights(**{name: packs.aligned_zeros(shape, dtype) for name, shape in padded.items()})
    for name, packed in weights._asdict().items():
        packed[tuple(map(slice, arrays[name].shape))] = arrays[name]
    weights.embed[~trained_inputs(arrays["direct"])] = 0
    return weights


class CompiledSetNetwork:
    """The set network with these weights, for playing and for training. Their shapes say which env it is for.

    Args:
        arrays: the weights by name, as `set_network.shapes` gives them. They are copied.
        raw: whether `scores` and `with_gradient` give its outputs before they are centred and squashed.
    """

    def __init__(self, arrays: Mapping[str, Array], *, raw: bool = False) -> None:
        self._count, self._raw = len(arrays["direct"]), raw
        self._arrays = {name: np.array(array) for name, array in arrays.items()}
        check_shapes(self._arrays, shapes(len(arrays["head"]), self._count))
        self._single = _packed_weights(self._arrays, np.float32)

    def inputs(self, view: View) -> Array:
        """What `scores` and `with_gradient` take for `view.clients`, with a leading axis of parallel envs."""
        return self._inputs(view, view.observation.reshape(-1, view.observation.shape[-1]), np.float32)

    def _inputs(self, view: View, rows: Array, dtype: DTypeLike) -> Array:
        if self._count not in _COUNTS:
            raise InputError(
                f"a network of {self._count} inputs cannot build them from an observation. Play it through "
                "load_policy or make_policy."
            )
        if getattr(view, "observation_mode", "full") != ("bids" if self._count == BID_INPUTS else "full"):
            raise InputError("this network is for another observation_mode. Make the env with the agent's.")
        inputs = np.empty((len(rows), self._count, packs.padded(view.clients)), dtype)
        if self._count == BID_INPUTS:  # These are not compiled.
            view = copy.copy(view)
            view.observation = rows.astype(dtype)
            inputs[..., : view.clients] = client_inputs(view, np).transpose(0, 2, 1)
            inputs[..., view.clients :] = 0
        elif self._count == INPUTS:
            precision = np.float32 if rows.dtype == np.float32 else np.float64
            set_inputs.fill_inputs(np.ascontiguousarray(rows, precision), view.clients, inputs)
        else:
            slot_inputs.fill_inputs(np.ascontiguousarray(rows, np.float32), view.clients, inputs, 1)
        return inputs

    def scores(self, inputs: Array, clients: int) -> Array:
        """Scores in single precision, (parallel envs, clients)."""
        inputs = np.ascontiguousarray(inputs, np.float32)
        return _scores(self._single, inputs, clients, self._raw, _NOTHING_KEPT, _NO_ERRORS)[0]

    def precise_scores(self, inputs: Array, clients: int) -> Floats:
        """The same in double precision."""
        inputs = np.ascontiguousarray(inputs, np.float64)
        return np.asarray(
            _scores(self._double, inputs, clients, self._raw, _NOTHING_KEPT, _NO_ERRORS)[0], np.float64
        )

    def with_gradient(self, inputs: Array, clients: int) -> tuple[Array, Callable[[Array], dict[str, Array]]]:
        """`scores`, and a function from slopes of their shape to the gradient of Σ slopes · scores.

        `inputs` must not change until it has been called.
        """
        w, inputs = self._single, np.ascontiguousarray(inputs, np.float32)
        kept = np.empty((len(inputs), _layers_size(w, inputs, clients)), np.float32)

        def gradient(slopes: Array) -> dict[str, Array]:
            slopes = np.ascontiguousarray(np.broadcast_to(slopes, (len(inputs), clients)), np.float32)
            total = _Weights._make(packs.aligned_zeros(part.shape, np.float32) for part in w)
            _add_gradient(w, inputs, slopes, self._raw, kept, total)
            total.embed[~trained_inputs(self._arrays["direct"])] = 0
            return {
                name: getattr(total, name)[tuple(map(slice, a.shape))] for name, a in self._arrays.items()
            }

        return _scores(w, inputs, clients, self._raw, kept, _NO_ERRORS)[0], gradient

    def ordering_scores(self, view: View) -> Floats:
        """Scores that rank as `precise_scores` do, with double precision only where needed."""
        clients, rows = view.clients, view.observation.reshape(-1, view.observation.shape[-1])
        if clients <= _FEW_CLIENTS:
            inputs = self._inputs(view, rows, np.float32)
            single, in_doubt = _scores(self._single, inputs, clients, False, _NOTHING_KEPT, self._errors)
            scores, doubtful = single.astype(np.float64), np.flatnonzero(in_doubt)
        else:
            scores, doubtful = np.empty((len(rows), clients)), np.arange(len(rows))
        if len(doubtful):
            inputs = self._inputs(view, rows[doubtful], np.float64)
            scores[doubtful] = _scores(self._double, inputs, clients, False, _NOTHING_KEPT, _NO_ERRORS)[0]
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
def _strip(row: Array, n: int) -> _Strip:
    load = packs.load
    return load(row, n), load(row, n + PACK), load(row, n + 2 * PACK), load(row, n + 3 * PACK)


@inline
def _times_plus(strip: _Strip, factor: float, total: _Strip) -> _Strip:
    (a, b, c, d), add = strip, packs.times_plus
    return (
        add(a, factor, total[0]),
        add(b, factor, total[1]),
        add(c, factor, total[2]),
        add(d, factor, total[3]),
    )


@inline
def _store(row: Array, n: int, strip: _Strip, least: float) -> None:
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
                x = _times_plus(row, a[i, m], x)
                y = _times_plus(row, a[j, m], y)
                z = _times_plus(row, a[k, m], z)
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
def _dot(a: Array, b: Array) -> float:
    total = packs.pack_of(0, a.dtype)
    for n in range(0, len(a), PACK):
        total = packs.times_plus(packs.load(a, n), packs.load(b, n), total)
    return packs.total(total)  # type: ignore[no-any-return]


class _Layers(NamedTuple):
    hidden: Array  # (clients, width)
    mixed: Array  # (clients, width)
    summary: Array  # (width,)
    shared: Array  # (width,)
    zeros: Array  # (width,)
    centred: Array  # (padded clients,): the scores before squashing
    share: Array  # (padded clients,): 1/N, and 0 for padding


@jit
def _layers_size(w: _Weights, inputs: Array, clients: int) -> int:
    if inputs.shape[1] != len(w.direct) or inputs.shape[2] != -(-clients // PACK) * PACK:
        raise ValueError("these are not the inputs of that many clients")
    return int((2 * clients + 3) * len(w.head) + 2 * inputs.shape[2])


@jit
def _new_layers(w: _Weights, inputs: Array, clients: int) -> tuple[_Layers, Array]:
    """Layers, and the one row that holds them all."""
    flat, width, room = np.zeros(_layers_size(w, inputs, clients), inputs.dtype), len(w.head), inputs.shape[2]
    rows, columns = flat[: -2 * room].reshape(-1, width), flat[-2 * room :].reshape(2, room)
    columns[1, :clients] = 1 / clients
    hidden, mixed = rows[:clients], rows[clients : 2 * clients]
    return _Layers(hidden, mixed, rows[-3], rows[-2], rows[-1], columns[0], columns[1]), flat


@inline
def _copy(source: Array, target: Array) -> None:
    for n in range(0, len(target), PACK):
        packs.store(target, n, packs.load(source, n))


@inline
def _forward(w: _Weights, x: Array, raw: bool, layers: _Layers) -> None:
    hidden, mixed, summary, shared, zeros, centred, share = layers
    # Rows are made by `reshape`, since Numba 0.61 does not know `vector[None]` to be contiguous.
    _product(x.T, w.embed, w.embed_bias.reshape(1, -1), 0.0, hidden)
    _combine(share, hidden, zeros, summary)
    _combine(summary, w.context, w.mix_bias, shared)
    _product(hidden, w.own, shared.reshape(1, -1), 0.0, mixed)
    for n in range(len(mixed)):
        centred[n] = _dot(mixed[n], w.head)
    for n in range(0, len(centred), PACK):
        total = packs.load(centred, n)
        for k in range(len(x)):
            total = packs.times_plus(packs.load(x[k], n), w.direct[k], total)
        packs.store(centred, n, total)
    mean = _dot(centred, share) * (not raw)
    for n in range(0, len(centred), PACK):
        packs.store(centred, n, packs.where(packs.load(share, n) > 0, packs.load(centred, n) - mean, 0))


@inline
def _order_in_doubt(x: Array, errors: Array, layers: _Layers) -> bool:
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
def _scores(
    w: _Weights, inputs: Array, clients: int, raw: bool, kept: Array, errors: Array
) -> tuple[Array, NDArray[np.bool_]]:
    """Scores (lanes, clients), and whether each lane has two whose order is in doubt. `kept` gets the layers.

    Before squashing, a score's rounding error is taken to be at most `errors` · (|inputs|, 1). With no
    `errors`, none is in doubt.
    """
    out, doubtful = np.empty((len(inputs), clients), inputs.dtype), np.zeros(len(inputs), np.bool_)
    layers, flat = _new_layers(w, inputs, clients)
    for lane in range(len(inputs)):
        _forward(w, inputs[lane], raw, layers)
        doubtful[lane] = len(errors) > 0 and _order_in_doubt(inputs[lane], errors, layers)
        if len(kept):
            _copy(flat, kept[lane])
        for n in range(0, clients, PACK):
            centred = packs.load(layers.centred, n)
            packs.store_some(out[lane], n, centred if raw else centred / (packs.magnitude(centred) + 4))
    return out, doubtful


@inline
def _relu_backward(layer: Array, slopes: Array) -> None:
    for i in range(len(layer)):
        for n in range(0, layer.shape[1], PACK):
            packs.store(slopes[i], n, packs.where(packs.load(layer[i], n) > 0, packs.load(slopes[i], n), 0))


@jit
def _add_gradient(w: _Weights, inputs: Array, slopes: Array, raw: bool, kept: Array, total: _Weights) -> None:
    """The chain rule, backward through `_forward`. `by` holds the slope by each part of `layers`."""
    clients = slopes.shape[1]
    (layers, flat), (by, _) = _new_layers(w, inputs, clients), _new_layers(w, inputs, clients)
    own, context, ones = w.own.T.copy(), w.context.T.copy(), np.ones(clients, inputs.dtype)
    context /= clients
    for lane in range(len(inputs)):
        x = inputs[lane]
        _copy(kept[lane], flat)
        for n in range(clients):
            by.centred[n] = slopes[lane, n] * (1 if raw else 4 / (4 + abs(layers.centred[n])) ** 2)
        mean = _dot(by.centred, by.share) * (not raw)
        for n in range(clients):
            by.centred[n] -= mean
        for k in range(len(x)):
            total.direct[k] += _dot(x[k], by.centred)
        _combine(by.centred, layers.mixed, total.head, total.head)
        _product(by.centred[:, None], w.head.reshape(1, -1), by.zeros.reshape(1, -1), -np.inf, by.mixed)
        _relu_backward(layers.mixed, by.mixed)
        _product(layers.hidden.T, by.mixed, total.own, -np.inf, total.own)
        _combine(ones, by.mixed, by.zeros, by.shared)
        _combine(ones, by.shared.reshape(1, -1), total.mix_bias, total.mix_bias)
        _product(layers.summary[:, None], by.shared.reshape(1, -1), total.context, -np.inf, total.context)
        _combine(by.shared, context, by.zeros, by.summary)
        _product(by.mixed, own, by.summary.reshape(1, -1), -np.inf, by.hidden)
        _relu_backward(layers.hidden, by.hidden)
        _product(x, by.hidden, total.embed, -np.inf, total.embed)
        _combine(ones, by.hidden, total.embed_bias, total.embed_bias)
