// The fused step of a lattice that is never stored. It follows walk.cu, and hops.py says how a field enters.
//
// A team is blockDim.x threads, each of which takes one slot of a piece. So each hop is a coalesced read. Where a panel's
// row is narrower than 16 bytes, a slot has the packs of several cells, and a hop along the line mixes them by a matrix.

template <class P, int CELLS> struct __align__(CELLS * sizeof(P)) Slot {
  P cells[CELLS];
};

// A hop, as in lattice.py. All but the first two shifts count slots.
template <class I> struct __align__(16) Hop {
  I distance, shift[3];  // the distance holds if it does not wrap round
  I wrapping[3];         // what the distance gains if it leaves the panel along an axis
  I unused;              // with it, the record is a whole number of wide loads
};

// A hop's phase in a field, as in lattice.py. 2^64 is one turn, so that whole turns drop out of the sums by overflow.
struct Phase {
  u64 slope, offset, twist;
  i64 periods;
};

// All hops, with a matrix of CELLS by CELLS values for each.
template <class T, class I> struct Tables {
  const Hop<I>* hops;
  const Phase* phases;
  const T* values;
};

// A model with few hops keeps them in shared memory, where their reads do not queue behind the panels' cache misses.
constexpr int FEW_HOPS = 32;
template <class T, class R, class I, int CELLS> struct SharedTables {
  Hop<I> hops[FEW_HOPS];
  Slot<R, CELLS * sizeof(T) / sizeof(R)> values[FEW_HOPS * CELLS];
  Phase phases[sizeof(T) > sizeof(R) ? FEW_HOPS : 1];

  DEVICE void load(const Tables<T, I>& all, int count) {
    const int thread = threadIdx.y * blockDim.x + threadIdx.x;
    if (thread < count) hops[thread] = all.hops[thread];
    if (thread < count && sizeof(T) > sizeof(R)) phases[thread] = all.phases[thread];
    for (int k = thread; k < count * CELLS * CELLS; k += THREADS) reinterpret_cast<T*>(values)[k] = all.values[k];
  }
  DEVICE Tables<T, I> tables() const { return {hops, phases, reinterpret_cast<const T*>(values)}; }
};

// Multiplies by a phase. A real lattice has none.
template <class R> DEVICE void rotate(R&, u64) {}
template <class R> DEVICE void rotate(complex<R>& x, u64 turns) {
  R sine, cosine;
  sincospi(sizeof(R) < 8 ? R(int(turns >> 32)) * R(0x1p-31) : R(i64(turns)) * R(0x1p-63), &sine, &cosine);
  x *= complex<R>(cosine, sine);
}

// Where one thread's slot lies.
template <class I, int CELLS> struct Site {
  I plane, line, orbital, slot;

  DEVICE I cell(const Walk<I>& walk, int k) const { return CELLS > 1 ? slot * CELLS + k : slot >> walk.slot_bits; }

  // The same function as sites._hash, for one of the cells. With 32-bit places no coordinate needs a carry.
  DEVICE unsigned hash(const Geometry& grid, const Walk<I>& walk, const i64* keys, int k) const {
    const I coordinates[4] = {I(grid.origin[0]) + plane, I(grid.origin[1]) + line, I(grid.origin[2]) + cell(walk, 0), orbital};
    unsigned first = unsigned(keys[0]), second = unsigned(keys[1]);
#pragma unroll
    for (int axis = 0; axis < 4; ++axis) {
      first += unsigned(grid.counter_steps[0][axis]) * unsigned(coordinates[axis]);
      second += unsigned(grid.counter_steps[1][axis]) * unsigned(coordinates[axis]);
      if (sizeof(I) > 4) second += 0x510E527Fu * unsigned(i64(coordinates[axis]) >> 32);  // no slot straddles a carry
    }
    first += k * unsigned(grid.counter_steps[0][2]);
    second += k * unsigned(grid.counter_steps[1][2]);
    const unsigned z = (first ^ first >> 16) * 0x7FEB352Du ^ second;
    return (z ^ z >> 15) * 0x846CA68Bu;
  }
};

// Tells whether a coordinate is negative or too large, by one comparison.
DEVICE bool is_outside(int coordinate, int side) { return unsigned(coordinate) >= unsigned(side); }
DEVICE bool is_outside(i64 coordinate, i64 side) { return u64(coordinate) >= u64(side); }

// Returns the product of a matrix with a slot's cells.
template <class T, class P, int CELLS> DEVICE Slot<P, CELLS> mixed(const T* matrix, const Slot<P, CELLS>& x) {
  Slot<P, CELLS> product = {};
#pragma unroll
  for (int k = 0; k < CELLS; ++k) {
    const Slot<T, CELLS> row = reinterpret_cast<const Slot<T, CELLS>*>(matrix)[k];
#pragma unroll
    for (int j = 0; j < CELLS; ++j) product.cells[k].add(row.cells[j], x.cells[j]);
  }
  return product;
}

// Adds the hops from `first` up to `end`, given the thread's own slot of X. Unless they move ALONG the line, they cannot
// leave it. One that goes off an open end is read as if it wrapped round, with the weight 0, so that no load waits for a
// branch.
template <bool ALONG, class T, class I, class P, int CELLS>
DEVICE void add_hops(Slot<P, CELLS>& z, const Geometry& grid, const Walk<I>& walk, const Site<I, CELLS>& own,
                     const Slot<P, CELLS>* __restrict__ x, int first, int end, const Tables<T, I> tables) {
  constexpr bool IS_COMPLEX = sizeof(T) > sizeof(z.cells[0].v[0]), MIXES = ALONG && CELLS > 1;
#pragma unroll 1
  for (int number = first; number < end; ++number) {
    const Hop<I> hop = tables.hops[number];
    const bool leaves[3] = {is_outside(own.plane + hop.shift[0], walk.sides[0]),
                            is_outside(own.line + hop.shift[1], walk.sides[1]),
                            ALONG && is_outside(own.slot + hop.shift[2], walk.sides[2])};
    I distance = hop.distance;
    bool is_off_an_end = false;
#pragma unroll
    for (int axis = 0; axis < 3; ++axis) {
      distance += leaves[axis] ? hop.wrapping[axis] : 0;
      is_off_an_end |= leaves[axis] & !int(grid.wraps[axis]);
    }
    Slot<P, CELLS> read = x[distance];
    const T* const matrix = tables.values + number * (CELLS * CELLS);
    T weight = MIXES ? T(1) : matrix[0];
    u64 twist = 0;
    if (IS_COMPLEX && grid.field_axis) {
      const Phase phase = tables.phases[number];
      const i64 u = grid.origin[0] + own.plane, other = u + hop.shift[0];
      const i64 wraps = phase.periods + (other >= grid.period) - (other < 0);
      rotate(weight, phase.slope * u + phase.offset * wraps);
      twist = phase.twist * wraps;
    }
    if (is_off_an_end) weight = T(0);
    if (MIXES) read = mixed(matrix, read);
#pragma unroll
    for (int k = 0; k < CELLS; ++k) {
      T twisted = weight;
      if (twist) rotate(twisted, twist * (grid.field_axis == 1 ? own.line : own.cell(walk, k)));
      z.cells[k].add(twisted, read.cells[k]);
    }
  }
}

// Y = a H X + b X + c Y on a box, with each block's share of the column sums.
// Orbital o has the hops from starts[2 o] on, of which those from starts[2 o + 1] on move along the line.
template <class T, class R, class I, int COLUMNS, int CELLS>
KERNEL lattice_step(Geometry grid, Walk<I> walk, int hop_count, const double* __restrict__ coefficients,
                    const int* __restrict__ starts, const I* __restrict__ hops, const u64* __restrict__ phases,
                    const T* __restrict__ values, const T* __restrict__ X, T* __restrict__ Y,
                    double* __restrict__ partials) {
  using Step = PackedRecurrence<T, R, COLUMNS>;
  using S = Slot<typename Step::P, CELLS>;
  __shared__ typename Step::Shared shared;
  __shared__ SharedTables<T, R, I, CELLS> few;
  const Tables<T, I> all = {reinterpret_cast<const Hop<I>*>(hops), reinterpret_cast<const Phase*>(phases), values};
  if (hop_count <= FEW_HOPS) few.load(all, hop_count);  // the next line waits for the whole block
  Step step(shared, CELLS > 1 ? 1 : 1 << walk.slot_bits, coefficients);
  const R energy_scale = R(grid.disorder * 0x1p-32);

  Cursor<I> at(walk, blockIdx.x * blockDim.y + threadIdx.y);
  for (unsigned turn = 1; turn <= unsigned(walk.turns); ++turn, at.advance(walk)) {
    const Site<I, CELLS> own = {at.plane(walk), at.line(), at.orbital(), at.slot(walk) + I(threadIdx.x)};
    if (own.line < walk.high[1] && own.slot < walk.high[2]) {
      const I place = at.line_start(walk) + own.slot;
      const S* __restrict__ x_slot = reinterpret_cast<const S*>(X) + place;
      S* const y_slot = reinterpret_cast<S*>(Y) + place;
      const int* const cuts = starts + 2 * own.orbital;
      const int first = cuts[0], first_along = cuts[1], end = cuts[2];
      S x, y, z = {};
      const auto read_all = [&](const Tables<T, I> tables) {
        add_hops<false>(z, grid, walk, own, x_slot, first, first_along, tables);
        x = *x_slot, y = *y_slot;  // asked for at the start of a turn, they would overfill the queue of misses
        add_hops<true>(z, grid, walk, own, x_slot, first_along, end, tables);
      };
      if (hop_count <= FEW_HOPS) read_all(few.tables());
      else read_all(all);
      if (energy_scale) {
#pragma unroll
        for (int k = 0; k < CELLS; ++k)
          z.cells[k].add(energy_scale * R(int(own.hash(grid, walk, grid.energy_keys, k))), x.cells[k]);
      }
      if (unsigned(grid.threshold)) {
#pragma unroll
        for (int k = 0; k < CELLS; ++k)
          if (own.hash(grid, walk, grid.vacancy_keys, k) < unsigned(grid.threshold)) z.cells[k] = typename Step::P{};
      }
#pragma unroll
      for (int k = 0; k < CELLS; ++k) y.cells[k] = step.apply(z.cells[k], x.cells[k], y.cells[k]);
      *y_slot = y;
    }
    step.end_turn(turn * CELLS);
  }
  step.report(partials);
}
