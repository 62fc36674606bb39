// How threads move through a lattice's panel. grid.py says how it lies there, and walk.py plans the walk.
//
// Lengths along a line count *slots*, which are up to 16 bytes in a step, and whole rows elsewhere. A *team* of threads
// takes one *piece* at a time, which is consecutive slots of one orbital on one line. Teams that run together take
// neighboring pieces, so that what they read is shared in the caches.

// As GEOMETRY in grid.py. Kernels take it by value, so that it costs them no registers.
struct Geometry {
  i64 sides[3], wraps[3], origin[3], low[3], high[3], reach[3], site_strides[3], counter_steps[2][4];
  i64 energy_keys[2], vacancy_keys[2], threshold, orbitals, field_axis, period;
  double twist, disorder;
};

// As WALK_FIELDS in walk.py. I is the type of a place in the panel.
template <class I> struct Walk {
  I low[3], high[3], sides[3], slot_bits, piece, radices[4], stride[4], turns;
};

// A team's place in the walk. It counts as an odometer does, which takes no division. From the fastest on, the digits
// are the piece within a strip, the orbital, the line within a strip, and the plane. The last strips may reach beyond
// the box, and the last turn beyond the last strip.
template <class I> struct Cursor {
  I digits[4], strip_slot, strip_line;

  DEVICE Cursor(const Walk<I>& walk, I team) : strip_slot(walk.low[2]), strip_line(walk.low[1]) {
#pragma unroll
    for (int k = 0; k < 3; ++k) digits[k] = team % walk.radices[k], team /= walk.radices[k];
    digits[3] = team;
    find_strip(walk);
  }
  DEVICE void advance(const Walk<I>& walk) {
    bool carry = false;
#pragma unroll
    for (int k = 0; k < 3; ++k) {
      digits[k] += walk.stride[k] + carry;
      carry = digits[k] >= walk.radices[k];
      if (carry) digits[k] -= walk.radices[k];
    }
    digits[3] += walk.stride[3] + carry;
    find_strip(walk);
  }
  DEVICE void find_strip(const Walk<I>& walk) {
#pragma unroll 1
    for (; digits[3] >= walk.radices[3]; digits[3] -= walk.radices[3]) {
      strip_slot += walk.radices[0] * walk.piece;
      if (strip_slot >= walk.high[2]) strip_slot = walk.low[2], strip_line += walk.radices[2];
    }
  }

  DEVICE I plane(const Walk<I>& walk) const { return walk.low[0] + digits[3]; }
  DEVICE I line() const { return strip_line + digits[2]; }
  DEVICE I orbital() const { return digits[1]; }
  DEVICE I slot(const Walk<I>& walk) const { return strip_slot + digits[0] * walk.piece; }
  // Returns the place in the panel of the line's slot 0.
  DEVICE I line_start(const Walk<I>& walk) const {
    return ((plane(walk) * walk.sides[1] + line()) * walk.radices[1] + orbital()) * walk.sides[2];
  }
};
