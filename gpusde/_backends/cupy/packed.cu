// The fused step on compressed rows, built to keep the memory bus busy. It follows csr.cu, and shares its hubs.
//
// A thread holds a *pack*: up to 16 bytes of a panel's row, which one instruction loads. PACKS threads cover the
// row, LANES such sets share its entries, and so a warp takes 32 / (PACKS * LANES) rows in a turn. A row that
// would keep the others waiting is summed by the whole warp first. So a warp's time follows its entries, and the
// rows are cut into chunks of equal cost, which the warps take in turn. Nothing depends on timing.
constexpr int SHORT_ROUNDS = 4;     // a row that needs at most so many rounds of gathers stays with its own lanes
constexpr int TURNS_IN_SINGLE = 32; // rows whose products are summed in single precision, before they go to double

// cuts[c] = the row, a multiple of `align`, nearest to c / chunks of the cost: the entries, and `row_cost` a row.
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
    cuts[chunk] = I(lesser(low * align, rows));
  }
}

// A few consecutive real numbers of a panel's row. A complex column is two of them.
template <class R, int REALS> struct __align__(REALS * sizeof(R)) Pack {
  R v[REALS];

  DEVICE void add(R factor, const Pack& x) {
#pragma unroll
    for (int k = 0; k < REALS; ++k) v[k] += factor * x.v[k];
  }
  DEVICE void add(complex<R> factor, const Pack& x) {
#pragma unroll
    for (int k = 0; k < REALS; k += 2) {
      v[k] += factor.real() * x.v[k] - factor.imag() * x.v[k + 1];
      v[k + 1] += factor.real() * x.v[k + 1] + factor.imag() * x.v[k];
    }
  }
  // Sums over the threads of a warp that are `first`, 2 * `first`, ... apart, below `limit`. Whole warps must call it.
  DEVICE void add_across(int first, int limit) {
#pragma unroll
    for (int gap = first; gap < limit; gap *= 2) {
#pragma unroll
      for (int k = 0; k < REALS; ++k) v[k] += __shfl_xor_sync(WHOLE_WARP, v[k], gap);
    }
  }
};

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
KERNEL packed_step(int chunks, const I* __restrict__ cuts, const double* __restrict__ coefficients,
                   const I* __restrict__ indptr, const I* __restrict__ indices, const T* __restrict__ data,
                   const double* __restrict__ parts, const T* __restrict__ X, T* __restrict__ Y,
                   double* __restrict__ partials) {
  constexpr int COLUMNS = WIDTH * sizeof(T) < 16 ? WIDTH : 16 / sizeof(T), PARTS = sizeof(T) / sizeof(R);
  constexpr int PACKS = WIDTH / COLUMNS, TEAM = PACKS * LANES, ROWS = WARP / TEAM;
  constexpr int SHORT = ROWS > 1 ? SHORT_ROUNDS * 4 * LANES : SPAN;
  using P = Pack<R, COLUMNS * PARTS>;
  const int thread = threadIdx.y * WARP + threadIdx.x;
  const int pack = threadIdx.x % PACKS, lane = threadIdx.x % TEAM / PACKS, slot = threadIdx.x / TEAM;
  const P* __restrict__ x_packs = reinterpret_cast<const P*>(X) + pack;

  // What is needed only once a row waits in shared memory, which leaves the registers to the gathers.
  __shared__ P abc[3][PACKS];
  __shared__ double totals[2 * COLUMNS][THREADS];
  if (thread < 3 * WIDTH) {
    for (int part = 0; part < PARTS; ++part)
      abc[thread / WIDTH][thread % WIDTH / COLUMNS].v[thread % COLUMNS * PARTS + part] = R(coefficients[thread]);
  }
  R sums[2 * COLUMNS] = {};
  for (int k = 0; k < 2 * COLUMNS; ++k) totals[k][thread] = 0;
  const auto flush = [&] {
#pragma unroll
    for (int k = 0; k < 2 * COLUMNS; ++k) totals[k][thread] += sums[k], sums[k] = 0;
  };
  __syncthreads();

  unsigned turns = 0;
  for (int chunk = blockIdx.x * WARPS + threadIdx.y; chunk < chunks; chunk += gridDim.x * WARPS) {
    const I end = cuts[chunk + 1];
    for (I left = end - cuts[chunk]; left > 0; left -= ROWS) {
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
      const P x = x_packs[i64(row) * PACKS];
      P y = *y_pack;
      gather_packs<LANES, PACKS>(z, lane, length > SHORT ? 0 : int(length), row, indices + start, data + start, x_packs);
      z.add_across(PACKS, TEAM);
      if (live && lane == 0) {
        const P a = abc[0][pack], b = abc[1][pack], c = abc[2][pack];
#pragma unroll
        for (int k = 0; k < COLUMNS * PARTS; ++k) {
          y.v[k] = a.v[k] * z.v[k] + b.v[k] * x.v[k] + c.v[k] * y.v[k];
          sums[k / PARTS] += x.v[k] * y.v[k];
          sums[COLUMNS + k / PARTS] += y.v[k] * y.v[k];
        }
        *y_pack = y;
      }
      if (sizeof(R) < sizeof(double) && ++turns % TURNS_IN_SINGLE == 0) flush();
    }
  }
  flush();

  for (int half = THREADS / 2; half >= PACKS; half /= 2) {
    __syncthreads();
    if (thread < half)
      for (int k = 0; k < 2 * COLUMNS; ++k) totals[k][thread] += totals[k][thread + half];
  }
  if (thread < PACKS)
    for (int k = 0; k < 2 * COLUMNS; ++k)
      partials[(2 * blockIdx.x + k / COLUMNS) * WIDTH + thread * COLUMNS + k % COLUMNS] = totals[k][thread];
}
