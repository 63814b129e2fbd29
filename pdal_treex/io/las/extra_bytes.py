"""The descriptors of a LAS file's extra dimensions (LAS 1.4, section 4.3). Their bytes are kept as they came."""

from __future__ import annotations

import math
import struct
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.typing import DTypeLike

from ...cloud.arrays import Array

_DESCRIPTOR_SIZE = 192  # Bytes.
_TEXT_SIZE = 32  # Bytes in the name, and in the description.

# The types of the codes 1 to 10. The next ten codes are pairs of these, and the ten after are triples.
_TYPES = ("u1", "i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f4", "<f8")
_LAST_TYPE_CODE = 3 * len(_TYPES)
_UNDESCRIBED = 0  # The type code of bytes without a type. Their count stands in place of the options.

# Bits of the options. Each says that the field of its name is filled.
_NO_DATA = 1
_MIN = 2
_MAX = 4
_SCALE = 8
_OFFSET = 16

# The byte at which each field starts.
_TYPE_AT = 2
_OPTIONS_AT = 3
_NAME_AT = 4
_FIELD_AT = {_NO_DATA: 40, _MIN: 64, _MAX: 88, _SCALE: 112, _OFFSET: 136}
_DESCRIPTION_AT = 160


def text_of(field: bytes) -> str:
    """Decodes a text field of LAS, which ends at its first zero byte."""
    text = field.partition(b"\0")[0]
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _cut_to_fit(text: str, size: int = _TEXT_SIZE) -> str:
    """Cuts a text to `size` bytes of UTF-8, between two characters."""
    return text.encode(errors="replace")[:size].decode(errors="ignore")


def _text_field(text: str) -> bytes:
    return _cut_to_fit(text).encode().ljust(_TEXT_SIZE, b"\0")


@dataclass(frozen=True)
class Descriptor:
    """The name, type and scaling of one extra dimension. A dimension may hold several elements for each point."""

    data: bytes

    @classmethod
    def new(cls, name: str, kind: DTypeLike, scale: float = 1, offset: float = 0) -> Descriptor:
        type_code = [np.dtype(known) for known in _TYPES].index(np.dtype(kind)) + 1
        descriptor = cls._blank(type_code, options=0).named(name)
        if (scale, offset) == (1, 0):
            return descriptor
        descriptor = descriptor._with_field(_SCALE, struct.pack("<d", scale))
        return descriptor._with_field(_OFFSET, struct.pack("<d", offset))

    @classmethod
    def undescribed(cls, size: int) -> Descriptor:
        return cls._blank(_UNDESCRIBED, options=size).named("ExtraBytes")

    @classmethod
    def _blank(cls, type_code: int, options: int) -> Descriptor:
        return cls(bytes([0, 0, type_code, options]).ljust(_DESCRIPTOR_SIZE, b"\0"))

    @property
    def name(self) -> str:
        return text_of(self.data[_NAME_AT : _NAME_AT + _TEXT_SIZE])

    @property
    def type_code(self) -> int:
        return self.data[_TYPE_AT]

    @property
    def dtype(self) -> np.dtype:
        if self.type_code == _UNDESCRIBED:
            element_type = "u1"
            elements = self._options
        else:
            element_type = _TYPES[(self.type_code - 1) % len(_TYPES)]
            elements = (self.type_code - 1) // len(_TYPES) + 1
        return np.dtype(element_type if elements == 1 else (element_type, (elements,)))

    @property
    def scaling(self) -> tuple[Array, Array] | None:
        """The scale and the offset of each element, or None unless it has usable ones."""
        scales = self._field(_SCALE, np.dtype("<f8"))
        offsets = self._field(_OFFSET, np.dtype("<f8"))
        if scales is None and offsets is None:
            return None
        if scales is None:
            scales = np.ones(self._element_count)
        if offsets is None:
            offsets = np.zeros(self._element_count)
        are_usable = np.isfinite([scales, offsets]).all() and scales.all()
        return (scales, offsets) if are_usable else None

    @property
    def claims_a_range(self) -> bool:
        return self._has(_MIN | _MAX)

    @property
    def no_data(self) -> Array | None:
        """The stored value that stands for none, for each element."""
        marker = self._field(_NO_DATA, self._wide_dtype)
        if marker is None:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            return marker.astype(self.dtype.base)

    @property
    def meaning(self) -> str:
        """A key that is equal for descriptors whose stored values mean the same."""
        parts: list[object] = [self.name, self.dtype]
        if self.scaling:
            scales, offsets = self.scaling
            parts += [scales.tolist(), offsets.tolist()]
        parts.append(None if self.no_data is None else self.no_data.tolist())
        return repr(parts)

    @property
    def fits_a_double(self) -> bool:
        """Whether one double for each point can take the dimension's place without loss."""
        if self.type_code == _UNDESCRIBED or self.dtype.shape or self._has(_NO_DATA):
            return False
        is_long_integer = self.dtype.kind in "iu" and self.dtype.itemsize == 8
        return not is_long_integer

    def are_no_data(self, raw: Array) -> Array:
        if self.no_data is None:
            return np.zeros(raw.shape, bool)
        return raw == self.no_data

    def range_of(self, raw: Array) -> Array:
        """Returns two rows, the least and the greatest of each element, or no row if an element has no value."""
        values = raw.reshape(len(raw), self._element_count)
        is_a_number = values == values
        is_known = is_a_number & ~self.are_no_data(values)
        if not is_known.any(axis=0).all():
            return values[:0]
        least = []
        greatest = []
        for column, known_rows in zip(values.T, is_known.T, strict=True):
            known_values = column if known_rows.all() else column[known_rows]
            least.append(known_values.min())
            greatest.append(known_values.max())
        return np.array([least, greatest], values.dtype)

    def with_range(self, value_range: Array) -> Descriptor:
        """A copy that states a range from `range_of`, or that states none if the range is empty."""
        if len(value_range) == 0:
            return self._with_options(self._options & ~(_MIN | _MAX))
        least, greatest = value_range.astype(self._wide_dtype)
        return self._with_field(_MIN, least.tobytes())._with_field(_MAX, greatest.tobytes())

    def with_no_data_of(self, original: Descriptor) -> Descriptor:
        """A copy that marks what `original` marks as no data. It is for the same values, with their scaling applied."""
        marker = original.no_data
        if marker is None or self.dtype.shape != original.dtype.shape:
            return self
        if original.scaling and not self.scaling:
            scales, offsets = original.scaling
            marker = marker * scales + offsets
        return self._with_field(_NO_DATA, marker.astype(self._wide_dtype).tobytes())

    def named(self, name: str) -> Descriptor:
        """A copy under this name. Name and description become UTF-8, without which laspy can't open the file."""
        description = text_of(self.data[_DESCRIPTION_AT:])
        renamed = self._with_bytes(_NAME_AT, _text_field(name))
        return renamed._with_bytes(_DESCRIPTION_AT, _text_field(description))

    @property
    def _options(self) -> int:
        return self.data[_OPTIONS_AT]

    @property
    def _element_count(self) -> int:
        return math.prod(self.dtype.shape)

    @property
    def _wide_dtype(self) -> np.dtype:
        """The type of 8 bytes in which the descriptor holds the range and the value for no data."""
        return np.dtype(f"<{self.dtype.base.kind}8")

    def _has(self, options: int) -> bool:
        return self.type_code != _UNDESCRIBED and bool(self._options & options)

    def _field(self, option: int, dtype: np.dtype) -> Array | None:
        if not self._has(option):
            return None
        return np.frombuffer(self.data, dtype, count=self._element_count, offset=_FIELD_AT[option])

    def _with_field(self, option: int, value: bytes) -> Descriptor:
        return self._with_options(self._options | option)._with_bytes(_FIELD_AT[option], value)

    def _with_options(self, options: int) -> Descriptor:
        return self._with_bytes(_OPTIONS_AT, bytes([options]))

    def _with_bytes(self, start: int, value: bytes) -> Descriptor:
        return replace(self, data=self.data[:start] + value + self.data[start + len(value) :])


def read_descriptors(data: bytes, extra_size: int, reserved: Collection[str]) -> tuple[list[Descriptor], list[str]]:
    """Returns descriptors for exactly `extra_size` bytes of each point, and a clause on each oddity.

    Their names differ from each other and from the `reserved` ones.
    """
    descriptors, oddities = _descriptors_that_fit(data, extra_size)
    described_count = len(descriptors)
    described_size = sum(descriptor.dtype.itemsize for descriptor in descriptors)
    descriptors += _undescribed(extra_size - described_size)

    taken = set(reserved)
    claimed = {_cut_to_fit(descriptor.name) for descriptor in descriptors}
    renamed = []
    for number, descriptor in enumerate(descriptors):
        old_name = descriptor.name
        name = free_name(old_name or "Unnamed", taken, claimed)
        if name != old_name and number < described_count:
            oddities.append(f"the extra dimension '{old_name}' is renamed '{name}', as its name is taken or unusable")
        taken.add(name)
        renamed.append(descriptor.named(name))
    return renamed, oddities


def _descriptors_that_fit(data: bytes, free_bytes: int) -> tuple[list[Descriptor], list[str]]:
    """Reads descriptors until the bytes are used up. One that doesn't fit ends the list, with a clause that says so."""
    descriptors: list[Descriptor] = []
    for start in range(0, len(data) - _DESCRIPTOR_SIZE + 1, _DESCRIPTOR_SIZE):
        if free_bytes == 0:
            break
        descriptor = Descriptor(data[start : start + _DESCRIPTOR_SIZE])
        if descriptor.type_code > _LAST_TYPE_CODE or not 0 < descriptor.dtype.itemsize <= free_bytes:
            name = descriptor.name
            oddity = f"the extra dimension '{name}' doesn't fit the points, so its bytes are kept undescribed"
            return descriptors, [oddity]
        descriptors.append(descriptor)
        free_bytes -= descriptor.dtype.itemsize
    return descriptors, []


def free_name(name: str, taken: Collection[str], claimed: Collection[str] = ()) -> str:
    """Returns the name, cut to fit a descriptor, and with a number if it is taken.

    A numbered name also avoids the `claimed` ones, which other dimensions are still to get.
    """
    if _cut_to_fit(name) not in taken:
        return _cut_to_fit(name)
    suffixes = (f"_{number}" for number in count(2))
    candidates = (_cut_to_fit(name, _TEXT_SIZE - len(suffix)) + suffix for suffix in suffixes)
    return next(candidate for candidate in candidates if candidate not in taken and candidate not in claimed)


def _undescribed(byte_count: int) -> Iterator[Descriptor]:
    """Yields descriptors for bytes that have none.

    Their size stands in place of the options, where laspy reads 8 as a scale and 16 as an offset. So no size may have
    either bit.
    """
    misread_bits = _SCALE | _OFFSET
    while byte_count:
        size = min(byte_count, 0xFF & ~misread_bits)
        if size & misread_bits:
            size = _SCALE - 1
        yield Descriptor.undescribed(size)
        byte_count -= size
