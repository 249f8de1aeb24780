"""Parsing whole lines of LIBSVM text. Says where a fault is, and leaves explaining it to Python."""
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from buffers cimport from_bits

cdef enum:
    LEAST_POWER = -300
    N_POWERS = 580

# 10^p is about POWER_BITS[p] * 2^POWER_SHIFTS[p], cut off after 64 bits.
cdef uint64_t POWER_BITS[N_POWERS]
cdef int POWER_SHIFTS[N_POWERS]


def _fill_powers():
    cdef int place
    cdef object ten = 10, one = 1
    for place in range(N_POWERS):
        power = <object>(place + LEAST_POWER)
        scaled = (one << 1200) * ten ** max(power, 0) // ten ** max(-power, 0)
        POWER_BITS[place] = scaled >> (scaled.bit_length() - 64)
        POWER_SHIFTS[place] = scaled.bit_length() - 64 - 1200


_fill_powers()


cdef inline bint is_digit(uint8_t c) noexcept nogil:
    return <uint8_t>(c - c'0') < 10


cdef inline bint is_blank(uint8_t c) noexcept nogil:
    return c == c' ' or c == c'\t'


cdef inline bint ends_line(uint8_t c) noexcept nogil:
    return c == c'\n' or c == c'\r'


cdef inline bint ends_token(uint8_t c) noexcept nogil:
    return is_blank(c) or ends_line(c) or c == c'#'


cdef inline double nearest(uint64_t digits, Py_ssize_t power) noexcept nogil:
    """The double nearest to digits * 10^power, or -1 if 64 bits cannot tell."""
    cdef uint64_t factor, low, cross, high, half = 0xFFFFFFFFULL
    cdef int shift, width = 32
    if not LEAST_POWER <= power < LEAST_POWER + N_POWERS:
        return -1
    factor, shift = POWER_BITS[power - LEAST_POWER], POWER_SHIFTS[power - LEAST_POWER] + 64
    while width:
        if digits >> (64 - width) == 0:
            digits <<= width
            shift -= width
        width //= 2
    low = (digits >> 32) * (factor & half) + ((digits & half) * (factor & half) >> 32)
    cross = (digits & half) * (factor >> 32) + (low & half)
    high = (digits >> 32) * (factor >> 32) + (low >> 32) + (cross >> 32)
    if high >> 63 == 0:
        high <<= 1
        shift -= 1
    # The true product is up to 4 units above `high`, which matters only beside a rounding boundary.
    if 1024 - 6 <= (high & 2047) <= 1024:
        return -1
    return from_bits(((<uint64_t>(shift + 11 + 52 + 1022)) << 52) + (high >> 11) + ((high >> 10) & 1))


cdef double convert_exactly(const uint8_t[::1] text, Py_ssize_t start, Py_ssize_t end) noexcept with gil:
    try:
        return float(bytes(text[start:end]))
    except ValueError:
        return INFINITY


cdef inline Py_ssize_t read_number(const uint8_t[::1] text, Py_ssize_t at, double *out) noexcept nogil:
    """Read a finite number that fills its token, and return its end, or -1."""
    cdef bint negative = text[at] == c'-', exponent_negative
    cdef uint64_t digits = 0
    cdef Py_ssize_t start, point, count, power = 0, exponent = 0
    cdef double value
    at += negative or text[at] == c'+'
    start = at
    while text[at] == c'0':
        at += 1
    count = -at
    while is_digit(text[at]):
        digits = 10 * digits + (text[at] - c'0')
        at += 1
    count += at
    if text[at] == c'.':
        at += 1
        point = at
        while count == 0 and text[at] == c'0':
            at += 1
        count -= at
        while is_digit(text[at]):
            digits = 10 * digits + (text[at] - c'0')
            at += 1
        count += at
        power = point - at
        if at - start == 1:
            return -1
    if at == start:
        return -1
    if text[at] == c'e' or text[at] == c'E':
        exponent_negative = text[at + 1] == c'-'
        at += 1 + (exponent_negative or text[at + 1] == c'+')
        if not is_digit(text[at]):
            return -1
        while is_digit(text[at]):
            exponent = min(10 * exponent + (text[at] - c'0'), 100000000)
            at += 1
        power += -exponent if exponent_negative else exponent
    if not ends_token(text[at]):
        return -1
    if count > 19:
        value = -1
    elif digits == 0 or (power == 0 and count < 16):
        value = <double><int64_t>digits
    else:
        value = nearest(digits, power)
    if value < 0:
        value = convert_exactly(text, start, at)
    out[0] = -value if negative else value
    return at if value < INFINITY else -1


cdef inline Py_ssize_t skip_qid(const uint8_t[::1] text, Py_ssize_t at) noexcept nogil:
    if not (text[at + 1] == c'i' and text[at + 2] == c'd' and text[at + 3] == c':'):
        return -1
    at += 4 + (text[at + 4] == c'-' or text[at + 4] == c'+')
    while is_digit(text[at]):
        at += 1
    return at if is_digit(text[at - 1]) and ends_token(text[at]) else -1


cdef inline Py_ssize_t read_label_list(const uint8_t[::1] text, Py_ssize_t at, int64_t most, double[::1] labels,
                                       Py_ssize_t *count) noexcept nogil:
    """Append whole numbers up to `most` that commas part, and return their end, or -1. A row may have none."""
    cdef Py_ssize_t end = at
    cdef int64_t label
    while is_digit(text[end]):
        end += 1
    if text[at] == c'q' or (end > at and text[end] == c':'):
        return at
    while is_digit(text[at]):
        label = 0
        while is_digit(text[at]) and label <= most:
            label = 10 * label + (text[at] - c'0')
            at += 1
        if label > most:
            return -1
        labels[count[0]] = label
        count[0] += 1
        if text[at] != c',':
            return at if ends_token(text[at]) else -1
        at += 1
    return -1


def parse(const uint8_t[::1] text, int64_t least, int64_t most, int64_t last_label, double[::1] labels,
          int64_t[::1] label_ends, int64_t[::1] ends, int64_t[::1] lines, int32_t[::1] indices, double[::1] values):
    """Parse text that ends with a line end, which stops every scan; indices must be in [least, most].

    A row starts with a list of labels from 0 to `last_label` or, if that is negative, with any one number.
    Writes the labels and the entries, where each row's end among those, and its line. The buffers must hold
    len(text) / 2 rows and labels, and len(text) / 4 entries. Returns (rows, lines passed, start of the faulty token
    or -1).
    """
    cdef Py_ssize_t at = 0, token = 0, size = text.shape[0], n_rows = 0, n_entries = 0, n_labels = 0, line = 0
    cdef int64_t index
    cdef bint has_label = False
    cdef double value = 0
    if size == 0 or not ends_line(text[size - 1]):
        raise ValueError("text must end with a line end")
    with nogil:
        while 0 <= at < size:
            token = at
            if is_blank(text[at]):
                at += 1
            elif has_label and is_digit(text[at]):
                index = 0
                while is_digit(text[at]) and index <= most:
                    index = 10 * index + (text[at] - c'0')
                    at += 1
                at = read_number(text, at + 1, &value) if text[at] == c':' and least <= index <= most else -1
                if at >= 0:
                    indices[n_entries], values[n_entries] = <int32_t>index, value
                    n_entries += 1
            elif ends_line(text[at]):
                at += 1 + (text[at] == c'\r' and at + 1 < size and text[at + 1] == c'\n')
                if has_label:
                    label_ends[n_rows], ends[n_rows], lines[n_rows] = n_labels, n_entries, line
                    n_rows += 1
                line += 1
                has_label = False
            elif text[at] == c'#':
                while not ends_line(text[at]):
                    at += 1
            elif has_label:
                at = skip_qid(text, at) if text[at] == c'q' else -1
            elif text[at] == 0xEF and text[at + 1] == 0xBB and text[at + 2] == 0xBF:
                at += 3  # A byte-order mark, also where files were joined.
            elif last_label >= 0:
                at = read_label_list(text, at, last_label, labels, &n_labels)
                has_label = True
            else:
                at = read_number(text, at, &value)
                labels[n_labels], has_label = value, True
                n_labels += 1
    return n_rows, line, token if at < 0 else -1
