// The fused step of a Pauli sum that is never stored. _operators/models/pauli.py says how a string is held.
//
// A block takes a *tile* of consecutive packs. A flip maps a tile onto one other, so each read is coalesced. Each thread
// holds a few packs, its *cells*, which lie a block apart,
// and works out a string's sign once for all of them.
// The strings with one flip form a group. Its *outer* strings have one sign for all threads, so one thread adds them up
// for the whole block. Where a group's entry is 0, as that of XX + YY is in half of the rows, nothing is read.

template <class R> DEVICE R sign_of(i64 bits) { return __popc(unsigned(bits) ^ unsigned(bits >> 32)) & 1 ? R(-1) : R(1); }

// Y = a A X + b X + c Y, with each block's share of the column sums. The panel has so many packs, and each of its rows
// `packs`. The `flips` and `phases` apply to a pack's number, and `values` has each string's entry for each cell.
// Group g has the outer strings from cuts[2 g] up to cuts[2 g + 1], and its other ones from there up to cuts[2 g + 2].
template <class T, class R, int COLUMNS>
KERNEL pauli_step(i64 size, int packs, int groups, const double* __restrict__ coefficients,
                  const i64* __restrict__ flips, const int* __restrict__ cuts, const i64* __restrict__ phases,
                  const T* __restrict__ values, const T* __restrict__ X, T* __restrict__ Y,
                  double* __restrict__ partials) {
  using Step = PackedRecurrence<T, R, COLUMNS>;
  using P = typename Step::P;
  constexpr int CELLS = sizeof(P) < 8 ? 4 : sizeof(T) < 16 ? 2 : 1, PARTS = Step::PARTS, BATCH = 2 * WARP;
  using E = Pack<R, PARTS * CELLS>;
  __shared__ typename Step::Shared shared;
  __shared__ E outer[BATCH];
  Step step(shared, packs, coefficients);
  const int thread = threadIdx.x;
  const E* __restrict__ entries = reinterpret_cast<const E*>(values);
  const P* __restrict__ x_packs = reinterpret_cast<const P*>(X);
  P* __restrict__ y_packs = reinterpret_cast<P*>(Y);

  unsigned turns = 0;
  for (i64 tile = i64(blockIdx.x) * (CELLS * THREADS); tile < size; tile += i64(gridDim.x) * (CELLS * THREADS)) {
    const i64 own = tile + thread;
    P z[CELLS] = {};
    for (int first = 0; first < groups; first += BATCH) {
      const int count = lesser(groups - first, BATCH);
      __syncthreads();
      if (thread < count) {
        E sum = {};
#pragma unroll 1
        for (int s = cuts[2 * (first + thread)], end = cuts[2 * (first + thread) + 1]; s < end; ++s)
          sum.add(sign_of<R>(tile & phases[s]), entries[s]);
        outer[thread] = sum;
      }
      __syncthreads();
#pragma unroll 1
      for (int group = first; group < first + count; ++group) {
        E sum = outer[group - first];
#pragma unroll 1
        for (int s = cuts[2 * group + 1], end = cuts[2 * group + 2]; s < end; ++s) sum.add(sign_of<R>(own & phases[s]), entries[s]);
        const i64 flip = flips[group];
        T entry[CELLS];
        P read[CELLS] = {};
#pragma unroll
        for (int k = 0; k < CELLS; ++k) {
          assign(entry[k], sum.v[k * PARTS], sum.v[k * PARTS + PARTS - 1]);
          if (entry[k] != T(0)) read[k] = x_packs[((own + k * THREADS) ^ flip) & (size - 1)];
        }
#pragma unroll
        for (int k = 0; k < CELLS; ++k) z[k].add(entry[k], read[k]);
      }
    }
    P x[CELLS], y[CELLS];
#pragma unroll
    for (int k = 0; k < CELLS; ++k) x[k] = x_packs[(own + k * THREADS) & (size - 1)], y[k] = y_packs[(own + k * THREADS) & (size - 1)];
#pragma unroll
    for (int k = 0; k < CELLS; ++k)
      if (own + k * THREADS < size) y_packs[own + k * THREADS] = step.apply(z[k], x[k], y[k]);
    step.end_turn(++turns * CELLS);
  }
  step.report(partials);
}
