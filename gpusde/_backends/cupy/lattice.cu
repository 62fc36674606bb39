// A lattice that is never stored. grid.py says how it lies in a panel, and hops.py how a field enters.
//
// A warp takes one *piece* of a line at a time: consecutive cells of one orbital. All its threads follow the same hops,
// so only a line's ends make them diverge, and each hop is a coalesced read. Warps that run together take neighboring
// pieces, so that what they read of X is shared in the level 2 cache.
constexpr int PIECE_TURNS = 16;  // a piece gives each thread so many cells, which pays for finding it

// As GEOMETRY and HOP in grid.py.
struct Geometry {
  i64 sides[3], wraps[3], origin[3], low[3], high[3], reach[3], site_strides[3], counter_steps[2][4];
  i64 energy_keys[2], vacancy_keys[2], threshold, orbitals, field_axis, period;
  double twist, disorder;
};
struct Hop {
  i64 column, shift[3], periods;
  double slope, offset;
};

// Some cells of a box, which has the first and the end cell along each grid axis.
struct Piece {
  i64 plane, line, first_cell, place;  // the last is that of the first cell
  int orbital, cells;
  unsigned counters[2], until_carry;   // the hash at the first cell, and the last cell before a multiple of 2^32

  static constexpr unsigned CARRY_STEP = 0x510E527Fu;
  static DEVICE int span() { return WARP / blockDim.x; }  // the cells that a warp covers at once
  static DEVICE i64 per_line(const i64* box) { return (box[5] - box[4] - 1) / (PIECE_TURNS * span()) + 1; }
  static DEVICE i64 count(const Geometry& grid, const i64* box) {
    return (box[1] - box[0]) * (box[3] - box[2]) * grid.orbitals * per_line(box);
  }

  static DEVICE Piece at(const Geometry& grid, const i64* box, i64 number) {
    Piece piece;
    piece.orbital = int(number % grid.orbitals);
    number /= grid.orbitals;
    piece.first_cell = box[4] + number % per_line(box) * PIECE_TURNS * span();
    number /= per_line(box);
    piece.line = box[2] + number % (box[3] - box[2]);
    piece.plane = box[0] + number / (box[3] - box[2]);
    piece.cells = int(lesser(box[5] - piece.first_cell, i64(PIECE_TURNS * span())));
    piece.place = ((piece.plane * grid.sides[1] + piece.line) * grid.orbitals + piece.orbital) * grid.sides[2];
    piece.place += piece.first_cell;

    const i64 coordinates[4] = {grid.origin[0] + piece.plane, grid.origin[1] + piece.line,
                                grid.origin[2] + piece.first_cell, piece.orbital};
    piece.counters[0] = piece.counters[1] = 0;
#pragma unroll
    for (int axis = 0; axis < 4; ++axis) {
      piece.counters[0] += unsigned(grid.counter_steps[0][axis]) * unsigned(coordinates[axis]);
      piece.counters[1] += unsigned(grid.counter_steps[1][axis]) * unsigned(coordinates[axis]);
      piece.counters[1] += CARRY_STEP * unsigned(coordinates[axis] >> 32);
    }
    piece.until_carry = ~unsigned(coordinates[2]);
    return piece;
  }

  // The same function as sites.mix, for one of the cells.
  DEVICE unsigned hash(const Geometry& grid, const i64* keys, unsigned cell) const {
    unsigned z = unsigned(keys[0]) + counters[0] + cell * unsigned(grid.counter_steps[0][2]);
    z = (z ^ z >> 16) * 0x7FEB352Du;
    z ^= unsigned(keys[1]) + counters[1] + cell * unsigned(grid.counter_steps[1][2]) + (cell > until_carry) * CARRY_STEP;
    return (z ^ z >> 15) * 0x846CA68Bu;
  }
};

#define FOR_EACH_PIECE(number, grid, box)                                                                 \
  for (i64 number = i64(blockIdx.x) * WARPS + threadIdx.y / Piece::span(), end = Piece::count(grid, box); \
       number < end; number += i64(gridDim.x) * WARPS)

// Returns where a shift takes a cell, or -1 if that is off an open end.
DEVICE i64 moved(const Geometry& grid, int axis, i64 target) {
  if (target >= 0 && target < grid.sides[axis]) return target;
  return !grid.wraps[axis] ? -1 : target < 0 ? target + grid.sides[axis] : target - grid.sides[axis];
}

// Multiplies by a phase of so many turns. A real lattice has none.
template <class R> DEVICE void rotate(R&, double) {}
template <class R> DEVICE void rotate(complex<R>& x, double turns) {
  R sine, cosine;
  sincospi(R(2 * (turns - rint(turns))), &sine, &cosine);
  x *= complex<R>(cosine, sine);
}

// A hop as one piece sees it. Its cells are counted from the piece's first.
template <class R> struct Term {
  i64 source;     // the place that cell 0 reads, if it does not leave the line
  int low, high;  // the cells that do not. Both are -1 if the whole line is off an open end.
  R weight[2];
  double twist;   // the turns that the weight gains with each cell, at a torus's seam
};

template <class T, class R>
DEVICE void make_term(const Geometry& grid, const Piece& piece, const Hop& hop, T weight, Term<R>& term) {
  const i64 plane = moved(grid, 0, piece.plane + hop.shift[0]), line = moved(grid, 1, piece.line + hop.shift[1]);
  const i64 cell = piece.first_cell + hop.shift[2];
  term.source = ((plane * grid.sides[1] + line) * grid.orbitals + hop.column) * grid.sides[2] + cell;
  term.low = (plane | line) < 0 ? -1 : int(lesser(greater(-cell, 0ll), i64(piece.cells)));
  term.high = (plane | line) < 0 ? -1 : int(lesser(greater(grid.sides[2] - cell, 0ll), i64(piece.cells)));
  term.twist = 0;
  if (sizeof(T) > sizeof(R) && grid.field_axis) {
    const i64 u = grid.origin[0] + piece.plane, other = u + hop.shift[0];
    const double wraps = hop.periods + (other >= grid.period) - (other < 0);
    const i64 v = grid.field_axis == 1 ? piece.line : piece.first_cell;
    rotate(weight, hop.slope * u + wraps * (grid.twist * v + hop.offset));
    if (grid.field_axis == 2) term.twist = wraps * grid.twist;
  }
  term.weight[0] = real_part(weight);
  term.weight[1] = imag_part(weight);
}

// Y = a H X + b X + c Y on a box, with each block's share of the column sums.
// Each thread of a warp turns one hop into a term. What a warp shares waits in shared memory, which leaves the
// registers to the loads.
template <class T, class R>
KERNEL lattice_step(int width, const double* __restrict__ coefficients, const i64* __restrict__ geometry,
                    const i64* __restrict__ box, const i64* __restrict__ starts, const i64* __restrict__ hop_table,
                    const T* __restrict__ values, const T* __restrict__ X, T* __restrict__ Y,
                    double* __restrict__ partials) {
  constexpr int IN_FLIGHT = sizeof(T) < 8 ? 4 : sizeof(T) < 16 ? 2 : 1;  // cells of a thread, as 64 registers allow
  __shared__ Geometry grid;
  __shared__ i64 ends[6];
  __shared__ R energy_scale;
  __shared__ Piece pieces[WARPS];
  __shared__ Term<R> all_terms[WARPS][WARP];
  const int thread = threadIdx.y * blockDim.x + threadIdx.x, span = Piece::span();
  if (thread < 6) ends[thread] = box[thread];
  if (!thread) {
    grid = *reinterpret_cast<const Geometry*>(geometry);
    energy_scale = R(grid.disorder / 4294967296.0);
  }
  __syncthreads();
  const Hop* __restrict__ hops = reinterpret_cast<const Hop*>(hop_table);
  Piece& piece = pieces[thread / WARP];
  Term<R>* const terms = all_terms[thread / WARP];
  Recurrence<T, R> recurrence(coefficients, width);

  FOR_EACH_PIECE(number, grid, ends) {
    __syncwarp();
    if (thread % WARP == 0) piece = Piece::at(grid, ends, number);
    __syncwarp();
    const int first_hop = int(starts[piece.orbital]), hop_count = int(starts[piece.orbital + 1]) - first_hop;
    for (int turn = 0; turn < piece.cells; turn += IN_FLIGHT * span) {
      const int first_cell = int(threadIdx.x) < width ? turn + threadIdx.y % span : piece.cells;
      T totals[IN_FLIGHT];
#pragma unroll
      for (int k = 0; k < IN_FLIGHT; ++k) totals[k] = T(0);
      for (int done = 0; done < hop_count; done += WARP) {
        if (!turn || hop_count > WARP) {
          const int hop = done + thread % WARP;
          __syncwarp();
          if (hop < hop_count) make_term(grid, piece, hops[first_hop + hop], values[first_hop + hop], terms[thread % WARP]);
          __syncwarp();
        }
#pragma unroll 1
        for (const Term<R>*term = terms, *last = terms + lesser(hop_count - done, WARP); term < last; ++term) {
          if (term->low < 0) continue;
#pragma unroll
          for (int k = 0; k < IN_FLIGHT; ++k) {
            const int cell = first_cell + k * span, wraps = (cell < term->low) - (cell >= term->high);
            if (cell >= piece.cells || (wraps && !grid.wraps[2])) continue;
            T weight;
            assign(weight, term->weight[0], term->weight[1]);
            if (sizeof(T) > sizeof(R) && term->twist) rotate(weight, term->twist * cell);
            totals[k] += weight * X[(term->source + cell + (wraps ? wraps * grid.sides[2] : 0)) * width + threadIdx.x];
          }
        }
      }
#pragma unroll
      for (int k = 0; k < IN_FLIGHT; ++k) {
        const int cell = first_cell + k * span;
        if (cell >= piece.cells) break;
        const i64 at = (piece.place + cell) * width + threadIdx.x;
        const T x = X[at];
        if (energy_scale) totals[k] += energy_scale * R(int(piece.hash(grid, grid.energy_keys, cell))) * x;
        if (grid.threshold && piece.hash(grid, grid.vacancy_keys, cell) < unsigned(grid.threshold)) totals[k] = T(0);
        recurrence.apply(totals[k], x, x, Y[at]);
      }
    }
  }
  recurrence.report(width, partials);
}

// Returns the row of one of a piece's cells, or -1 for a vacancy. See occupancy.py.
DEVICE i64 row_of(const Geometry& grid, const Piece& piece, int cell, const u64* words, const i64* rows_before) {
  constexpr int BLOCK_WORDS = 8;
  const i64 site = (piece.plane - grid.low[0]) * grid.site_strides[0] + (piece.line - grid.low[1]) * grid.site_strides[1] +
                   (piece.first_cell + cell - grid.low[2]) * grid.site_strides[2] + piece.orbital;
  if (!grid.threshold) return site;
  const i64 word = site / 64, block = word / BLOCK_WORDS;
  const u64 up_to_site = words[word] << (63 - site % 64);
  if (!(up_to_site >> 63)) return -1;
  i64 row = rows_before[block] + __popcll(up_to_site) - 1;
  for (i64 earlier = block * BLOCK_WORDS; earlier < word; ++earlier) row += __popcll(words[earlier]);
  return row;
}

// Does what `fill` in panels.cu does, at the places of the rows. A slab's ghost layers stay 0.
template <class T>
KERNEL fill_places(int width, int count, i64 offset, int kind, u64 key, i64 first, const i64* __restrict__ geometry,
                   const i64* __restrict__ box, const u64* __restrict__ words, const i64* __restrict__ rows_before,
                   T* __restrict__ X) {
  const Geometry& grid = *reinterpret_cast<const Geometry*>(geometry);
  if (int(threadIdx.x) < width) FOR_EACH_PIECE(number, grid, box) {
    const Piece piece = Piece::at(grid, box, number);
    for (int cell = threadIdx.y % Piece::span(); cell < piece.cells; cell += Piece::span()) {
      const i64 row = row_of(grid, piece, cell, words, rows_before);
      T& x = X[(piece.place + cell) * width + threadIdx.x];
      x = row < 0 ? T(0) : probe_entry<T>(offset + row, threadIdx.x, count, kind, key, first);
    }
  }
}

// Copies a panel's columns from `first` on to `values`, which has `count` columns and a row for each row.
// With `to_panel` it copies them back.
template <class T>
KERNEL move_rows(int width, int count, int first, int to_panel, const i64* __restrict__ geometry,
                 const i64* __restrict__ box, const u64* __restrict__ words, const i64* __restrict__ rows_before, T* X,
                 T* values) {
  const int column = first + threadIdx.x;
  const Geometry& grid = *reinterpret_cast<const Geometry*>(geometry);
  if (column < count) FOR_EACH_PIECE(number, grid, box) {
    const Piece piece = Piece::at(grid, box, number);
    for (int cell = threadIdx.y % Piece::span(); cell < piece.cells; cell += Piece::span()) {
      const i64 row = row_of(grid, piece, cell, words, rows_before);
      if (row < 0) continue;
      T& placed = X[(piece.place + cell) * width + column];
      T& listed = values[row * count + column];
      if (to_panel) placed = listed;
      else listed = placed;
    }
  }
}
