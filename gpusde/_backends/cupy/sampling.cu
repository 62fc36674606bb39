// Sampled products for graphs, Z = S W S X or X - S W S X. numpy/sampling.py states the same algorithms plainly.
// `weights` is read only if `weighted`.

// Returns what a row of Z holds before any entry is added: the Laplacian's diagonal term, or 0.
template <class R> DEVICE R diagonal_term(int laplacian, R scale, R x) { return laplacian && scale > 0 ? x : R(0); }

// The neighbor sampler. It cuts each row into at most `budget` strata, and reads one entry of each.
template <class R, class I>
KERNEL neighbor_product(i64 rows, int width, int lanes, i64 budget, u64 key, int laplacian, int weighted,
                        const I* __restrict__ indptr, const I* __restrict__ indices,
                        const R* __restrict__ weights, const R* __restrict__ scale, const R* __restrict__ X,
                        R* __restrict__ Z) {
  const int lane = threadIdx.y % lanes;
  FOR_EACH_ROW_BY_LANES(row, rows, lanes) {
    const bool live = row < rows && int(threadIdx.x) < width;
    R total = 0;
    if (live && indptr[row + 1] > indptr[row]) {
      const I start = indptr[row], length = indptr[row + 1] - start;
      const I strata = I(lesser(i64(length), budget)), base = length / strata, larger = length % strata;
      for (i64 stratum = lane; stratum < strata; stratum += lanes) {
        const i64 at = start + stratum * base + lesser(stratum, i64(larger));
        const u64 size = base + (stratum < larger);
        const i64 p = at + i64((word(key, at) >> 32) * size >> 32), j = indices[p];
        total += (weighted ? weights[p] : R(1)) * scale[j] * R(size) * X[j * width + threadIdx.x];
      }
    }
    total = across_lanes(total, lanes);
    if (live && lane == 0) {
      const i64 at = row * width + threadIdx.x;
      Z[at] = diagonal_term(laplacian, scale[row], X[at]) + (laplacian ? -scale[row] : scale[row]) * total;
    }
  }
}

// The column sampler's first launch: it starts Z with the diagonal term, and clears `hits`.
template <class R>
KERNEL start_columns(i64 rows, int width, int laplacian, const R* __restrict__ scale, const R* __restrict__ X,
                     R* __restrict__ Z, u64* __restrict__ hits) {
  if (int(threadIdx.x) >= width) return;
  FOR_EACH_ROW(row, rows) {
    Z[row * width + threadIdx.x] = diagonal_term(laplacian, scale[row], X[row * width + threadIdx.x]);
    if (threadIdx.x == 0) hits[row] = 0;
  }
}

// Each draw picks a vertex, then a neighbor i, and keeps i with chance 1 / d_i. `hits` counts the times that i is kept.
template <class I>
KERNEL draw_columns(i64 draws, i64 rows, u64 key, const I* __restrict__ indptr, const I* __restrict__ indices,
                    u64* __restrict__ hits) {
  FOR_EACH_ROW(draw, draws) {
    const i64 j = word(key, 3 * draw) % rows;
    const u64 length = indptr[j + 1] - indptr[j];
    if (!length) continue;
    const i64 i = indices[indptr[j] + word(key, 3 * draw + 1) % length];
    if (word(key, 3 * draw + 2) % greater(u64(indptr[i + 1] - indptr[i]), 1ull) == 0) atomicAdd(hits + i, 1ull);
  }
}

// Adds the columns that were kept to Z. Short ones take one value of threadIdx.y, long ones the whole block.
// The order of the atomic additions is not fixed, so this sampler repeats only up to rounding.
template <class R, class I>
KERNEL add_columns(i64 rows, int width, int laplacian, int weighted, const I* __restrict__ indptr,
                   const I* __restrict__ indices, const R* __restrict__ weights, const R* __restrict__ scale,
                   const R* __restrict__ gain, const u64* __restrict__ hits, const R* __restrict__ X,
                   R* __restrict__ Z) {
  if (int(threadIdx.x) >= width) return;
  for (i64 base = i64(blockIdx.x) * blockDim.y; base < rows; base += i64(gridDim.x) * blockDim.y) {
    for (i64 i = base; i < lesser(base + blockDim.y, rows); ++i) {
      if (!hits[i]) continue;
      const i64 start = indptr[i], stop = indptr[i + 1];
      const bool shared = stop - start >= blockDim.y;
      if (!shared && i != base + threadIdx.y) continue;
      const R share = R(hits[i]) * gain[i] * X[i * width + threadIdx.x] * (laplacian ? -1 : 1);
      for (i64 p = start + (shared ? threadIdx.y : 0); p < stop; p += shared ? blockDim.y : 1) {
        const i64 j = indices[p];
        atomicAdd(Z + j * width + threadIdx.x, (weighted ? weights[p] : R(1)) * scale[i] * scale[j] * share);
      }
    }
  }
}

// The same function as hashing.scramble, with its halves as two numbers in [-1, 1).
DEVICE void coordinates(i64 vertex, double& x, double& y) {
  unsigned z = unsigned(vertex) + 1;
  z = (z ^ (z >> 16)) * 0x85EBCA6Bu;
  z = (z ^ (z >> 13)) * 0xC2B2AE35u;
  z ^= z >> 16;
  x = (z >> 16) / 32768.0 - 1;
  y = (z & 0xffff) / 32768.0 - 1;
}

// One pass over a graph. `found` has six rows: each vertex's degree, skew, harmonic sum (see engine.Survey),
// number of indices out of range, and lightest and heaviest weight. The graph must have an entry.
template <class R, class I>
KERNEL survey(i64 rows, int lanes, int with_harmonic, const I* __restrict__ indptr, const I* __restrict__ indices,
              const R* __restrict__ data, double* __restrict__ found) {
  const int lane = threadIdx.y % lanes;
  FOR_EACH_ROW_BY_LANES(row, rows, lanes) {
    double sums[4] = {0, 0, 0, 0}, lightest = data[0], heaviest = data[0], xi, yi, xj, yj;
    coordinates(row, xi, yi);
    if (row < rows) {
      for (i64 p = i64(indptr[row]) + lane; p < indptr[row + 1]; p += lanes) {
        const i64 j = indices[p];
        const double weight = data[p];
        coordinates(j, xj, yj);
        sums[0] += weight;
        sums[1] += weight * (xi * yj - xj * yi);
        if (j < 0 || j >= rows) sums[3] += 1;
        else if (with_harmonic) sums[2] += 1.0 / greater(i64(indptr[j + 1] - indptr[j]), 1ll);
        lightest = lesser(lightest, weight);
        heaviest = greater(heaviest, weight);
      }
    }
    for (int k = 0; k < 4; ++k) sums[k] = across_lanes(sums[k], lanes);
    for (int gap = lanes / 2; gap; gap /= 2) {
      lightest = lesser(lightest, __shfl_xor_sync(WHOLE_WARP, lightest, gap));
      heaviest = greater(heaviest, __shfl_xor_sync(WHOLE_WARP, heaviest, gap));
    }
    if (row < rows && lane == 0) {
      for (int k = 0; k < 4; ++k) found[k * rows + row] = sums[k];
      found[4 * rows + row] = lightest;
      found[5 * rows + row] = heaviest;
    }
  }
}
