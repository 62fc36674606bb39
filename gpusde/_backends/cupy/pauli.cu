// The fused step of a Pauli sum that is never stored. _operators/models/pauli.py says how a string is held.
//
// A block takes a *tile* of consecutive rows. A flip maps a tile onto one other, so each read is coalesced.
// The strings with one flip form a group. Its *outer* strings have no sign within the tile, so one thread adds them up
// for the whole block. Where that gives 0, as XX + YY does in half of the tiles, nothing is read.
constexpr int TILE_TURNS = 4;  // the rows of a tile that each thread takes

template <class T> DEVICE T signed_value(T value, i64 bits) { return __popcll(bits) & 1 ? -value : value; }

// Y = a A X + b X + c Y, with each block's share of the column sums.
// Group g has the outer strings from cuts[2 g] up to cuts[2 g + 1], and its other ones from there up to cuts[2 g + 2].
template <class T, class R>
KERNEL pauli_step(i64 rows, int width, int groups, const double* __restrict__ coefficients,
                  const i64* __restrict__ flips, const int* __restrict__ cuts, const i64* __restrict__ phases,
                  const T* __restrict__ values, const T* __restrict__ X, T* __restrict__ Y,
                  double* __restrict__ partials) {
  __shared__ R outer[2][THREADS];
  Recurrence<T, R> recurrence(coefficients, width);
  const int thread = threadIdx.y * blockDim.x + threadIdx.x, tile_rows = TILE_TURNS * blockDim.y;
  for (i64 tile = i64(blockIdx.x) * tile_rows; tile < rows; tile += i64(gridDim.x) * tile_rows) {
    T totals[TILE_TURNS];
#pragma unroll
    for (int k = 0; k < TILE_TURNS; ++k) totals[k] = T(0);
    for (int first = 0; first < groups; first += THREADS) {
      __syncthreads();
      if (first + thread < groups) {
        T sum = T(0);
        for (int s = cuts[2 * (first + thread)]; s < cuts[2 * (first + thread) + 1]; ++s)
          sum += signed_value(values[s], tile & phases[s]);
        outer[0][thread] = real_part(sum);
        outer[1][thread] = imag_part(sum);
      }
      __syncthreads();
      if (int(threadIdx.x) >= width) continue;
#pragma unroll 1
      for (int group = first; group < lesser(groups, first + THREADS); ++group) {
        const i64 flip = flips[group];
#pragma unroll
        for (int k = 0; k < TILE_TURNS; ++k) {
          const i64 row = tile + k * blockDim.y + threadIdx.y;
          T entry;
          assign(entry, outer[0][group - first], outer[1][group - first]);
#pragma unroll 1
          for (int s = cuts[2 * group + 1]; s < cuts[2 * group + 2]; ++s) entry += signed_value(values[s], row & phases[s]);
          if (row < rows && entry != T(0)) totals[k] += entry * X[(row ^ flip) * width + threadIdx.x];
        }
      }
    }
#pragma unroll
    for (int k = 0; k < TILE_TURNS; ++k) {
      const i64 row = tile + k * blockDim.y + threadIdx.y, at = row * width + threadIdx.x;
      if (row < rows && int(threadIdx.x) < width) recurrence.apply(totals[k], X[at], X[at], Y[at]);
    }
  }
  recurrence.report(width, partials);
}
