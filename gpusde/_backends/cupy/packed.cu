// The fused step on compressed rows, built to keep the memory bus busy. It follows csr.cu, and shares its hubs.
//
// PACKS threads cover a panel's row, and LANES such sets share the matrix row's entries. So a warp takes
// 32 / (PACKS * LANES) rows in a turn. A row that would keep the others waiting is summed by the whole warp first.
// The rows are cut into *chunks* of equal cost, which the warps take in turn. Nothing depends on timing.
constexpr int SHORT_ROUNDS = 4;  // a row that needs at most so many rounds of gathers stays with its own lanes

// Chunk c has the rows from cuts[2 c] up to cuts[2 c + 1]. Here it starts at the multiple of `align` that is nearest to
// c / chunks of the cost, which is the entries and `row_cost` for each row.
template <class I>
KERNEL cut_rows(i64 chunks, i64 rows, i64 align, i64 row_cost, const I* __restrict__ indptr, I* __restrict__ cuts) {
  const auto cost = [&](i64 group) {
    const i64 row = lesser(group * align, rows);
    return double(indptr[row] + row_cost * row);
  };
  const i64 groups = (rows + align - 1) / align;
  FOR_EACH_ROW(chunk, chunks + 1) {
    const double target = cost(groups) * (double(chunk) / chunks);
    i64 low = 0, high = groups;
    while (low < high) {
      const i64 middle = (low + high) / 2;
      if (cost(middle) < target) low = middle + 1;
      else high = middle;
    }
    if (low && target - cost(low - 1) < cost(low) - target) --low;
    const I row = I(lesser(low * align, rows));
    if (chunk < chunks) cuts[2 * chunk] = row;
    if (chunk) cuts[2 * chunk - 1] = row;
  }
}

// reaches[s] = how far the entries of sample s lie from the diagonal at most. The rows are spread by the golden ratio,
// which no lattice's period divides. Of a long row only the two ends are read, which in a sorted one lie farthest.
template <class I>
KERNEL sample_reaches(i64 samples, i64 rows, const I* __restrict__ indptr, const I* __restrict__ indices,
                      i64* __restrict__ reaches) {
  constexpr int ENDS = 32;
  FOR_EACH_ROW(sample, samples) {
    const i64 row = i64(unsigned(sample) * 0x9E3779B9u / 4294967296.0 * rows), start = indptr[row], stop = indptr[row + 1];
    i64 reach = 0;
    for (i64 p = start; p < stop; p = p == start + ENDS ? greater(p + 1, stop - ENDS) : p + 1) {
      if (indices[p] < rows) reach = greater(reach, greater(indices[p] - row, row - indices[p]));  // not a ghost row
    }
    reaches[sample] = reach;
  }
}

// Cuts a banded matrix into chunks of `size` rows. They go strip by strip, and within a strip plane by plane.
// `plane` and `strip` are widths in chunks. Those that pass the end of a plane or of the matrix are empty.
template <class I> KERNEL cut_strips(i64 chunks, i64 rows, i64 size, i64 plane, i64 strip, I* __restrict__ cuts) {
  const i64 planes = (rows - 1) / (size * plane) + 1;
  FOR_EACH_ROW(chunk, chunks) {
    const i64 within = chunk / (strip * planes) * strip + chunk % strip;
    const i64 first = within < plane ? (chunk / strip % planes * plane + within) * size : rows;
    cuts[2 * chunk] = I(lesser(first, rows));
    cuts[2 * chunk + 1] = I(lesser(first + size, rows));
  }
}

// Adds entries `first`, `first` + STRIDE, ... of a row to z. `X` points at this thread's pack of row 0.
// Beyond the row's end it loads the `spare` row, which is in the cache, so that no load waits for a branch.
template <int STRIDE, int PACKS, class T, class I, class P>
DEVICE void gather_packs(P& z, int first, int length, I spare, const I* __restrict__ indices,
                         const T* __restrict__ data, const P* __restrict__ X) {
  constexpr int IN_FLIGHT = sizeof(T) < 16 ? 4 : 2;  // as many as 64 registers hold
#pragma unroll 1
  for (int p = first; p < length; p += IN_FLIGHT * STRIDE) {
    I columns[IN_FLIGHT];
    T values[IN_FLIGHT];
    P packs[IN_FLIGHT];
#pragma unroll
    for (int k = 0; k < IN_FLIGHT; ++k) {
      const bool inside = p + k * STRIDE < length;
      columns[k] = inside ? indices[p + k * STRIDE] : spare;
      values[k] = inside ? data[p + k * STRIDE] : T(0);
    }
#pragma unroll
    for (int k = 0; k < IN_FLIGHT; ++k) packs[k] = X[i64(columns[k]) * PACKS];  // a gather
#pragma unroll
    for (int k = 0; k < IN_FLIGHT; ++k) z.add(values[k], packs[k]);
  }
}

// Y = a A X + b X + c Y, with each block's share of the column sums. A block is WARP by WARPS threads.
template <class T, class R, class I, int WIDTH, int LANES>
KERNEL packed_step(i64 chunks, const I* __restrict__ cuts, const double* __restrict__ coefficients,
                   const I* __restrict__ indptr, const I* __restrict__ indices, const T* __restrict__ data,
                   const double* __restrict__ parts, const T* __restrict__ X, T* __restrict__ Y,
                   double* __restrict__ partials) {
  constexpr int COLUMNS = WIDTH * sizeof(T) < 16 ? WIDTH : 16 / sizeof(T), PARTS = sizeof(T) / sizeof(R);
  constexpr int PACKS = WIDTH / COLUMNS, TEAM = PACKS * LANES, ROWS = WARP / TEAM;
  constexpr int SHORT = ROWS > 1 ? SHORT_ROUNDS * 4 * LANES : SPAN;
  using Step = PackedRecurrence<T, R, COLUMNS>;
  using P = typename Step::P;
  __shared__ typename Step::Shared shared;
  Step step(shared, PACKS, coefficients);
  const int pack = threadIdx.x % PACKS, lane = threadIdx.x % TEAM / PACKS, slot = threadIdx.x / TEAM;
  const P* __restrict__ x_packs = reinterpret_cast<const P*>(X) + pack;

  unsigned turns = 0;
  for (i64 chunk = blockIdx.x * WARPS + threadIdx.y; chunk < chunks; chunk += gridDim.x * WARPS) {
    const I end = cuts[2 * chunk + 1];
    for (I left = end - cuts[2 * chunk]; left > 0; left -= ROWS) {
      const bool live = slot < left;
      const I row = end - (live ? left - slot : 1), start = indptr[row], length = live ? indptr[row + 1] - start : 0;
      P z = {};
      if (__any_sync(WHOLE_WARP, length > SHORT)) {
        unsigned owners = __ballot_sync(WHOLE_WARP, length > SHORT && length <= SPAN && threadIdx.x % TEAM == 0);
        for (; owners; owners &= owners - 1) {
          const int owner = __ffs(owners) - 1;
          const I from = __shfl_sync(WHOLE_WARP, start, owner);
          P sum = {};
          gather_packs<WARP / PACKS, PACKS>(sum, threadIdx.x / PACKS, __shfl_sync(WHOLE_WARP, int(length), owner), row,
                                            indices + from, data + from, x_packs);
          sum.add_across(PACKS, WARP);
          if (int(threadIdx.x) - pack == owner) z = sum;
        }
        if (length > SPAN) {
#pragma unroll
          for (int k = 0; k < COLUMNS; ++k) {
            const T hub = collect_hub<T>(start, i64(start) + length, lane, LANES, WIDTH, parts + pack * COLUMNS + k);
            z.v[k * PARTS + PARTS - 1] = imag_part(hub), z.v[k * PARTS] = real_part(hub);
          }
        }
      }

      P* const y_pack = reinterpret_cast<P*>(Y) + i64(row) * PACKS + pack;
      gather_packs<LANES, PACKS>(z, lane, length > SHORT ? 0 : int(length), row, indices + start, data + start, x_packs);
      const P x = x_packs[i64(row) * PACKS];
      const P y = *y_pack;
      z.add_across(PACKS, TEAM);
      if (live && lane == 0) *y_pack = step.apply(z, x, y);
      step.end_turn(++turns);
    }
  }
  step.report(partials);
}
