// The plain variant of the fused step on compressed rows, and the hubs of both variants.
//
// A row of more than SPAN entries is a hub. The array of entries is cut into spans of SPAN, and whole
// blocks sum the hubs' parts of each span before the step. A span meets at most two hubs: one that holds
// its first entry (slot 0), and one that starts inside it and so holds the next span's first (slot 1).
constexpr i64 SPAN = 1024;

// owners[s] = the row that holds the first entry of span s, or the last row once the entries have ended.
template <class I>
KERNEL find_owners(i64 spans, i64 rows, const I* __restrict__ indptr, i64* __restrict__ owners) {
  FOR_EACH_ROW(span, spans + 1) {
    i64 low = 0, high = rows - 1;
    while (low < high) {
      const i64 middle = (low + high + 1) / 2;
      if (indptr[middle] <= span * SPAN) low = middle;
      else high = middle - 1;
    }
    owners[span] = low;
  }
}

// Sums every `stride`-th entry of a row, times this thread's column of X.
template <class T, class I>
DEVICE T gather(i64 start, i64 stop, int stride, int width, const I* __restrict__ indices,
                const T* __restrict__ data, const T* __restrict__ X) {
  T total = T(0);
#pragma unroll 2
  for (i64 p = start; p < stop; p += stride) total += data[p] * X[i64(indices[p]) * width + threadIdx.x];  // a gather
  return total;
}

// parts[span][slot] = the real and imaginary parts of a hub's sum over that span, for each column.
template <class T, class I>
KERNEL sum_hubs(i64 spans, int width, const i64* __restrict__ owners, const I* __restrict__ indptr,
                const I* __restrict__ indices, const T* __restrict__ data, const T* __restrict__ X,
                double* __restrict__ parts) {
  for (i64 span = blockIdx.x; span < spans; span += gridDim.x) {
    for (int slot = 0; slot < 2; ++slot) {
      const i64 row = owners[span + slot], start = indptr[row], stop = indptr[row + 1];
      if (stop - start <= SPAN || (slot && row == owners[span])) continue;
      T total = T(0);
      if (int(threadIdx.x) < width)
        total = gather(greater(start, span * SPAN) + threadIdx.y, lesser(stop, (span + 1) * SPAN), blockDim.y,
                       width, indices, data, X);
      across_block(real_part(total), imag_part(total), width, parts + 2 * (2 * span + slot) * width);
    }
  }
}

// Adds up one lane's share of a hub's parts. `parts` points at the first part of this thread's column.
template <class T>
DEVICE T collect_hub(i64 start, i64 stop, int lane, int lanes, int width, const double* __restrict__ parts) {
  double re = 0, im = 0;
  for (i64 span = start / SPAN + lane; span * SPAN < stop; span += lanes) {
    const double* part = parts + 2 * (2 * span + (span * SPAN < start)) * width;
    re += part[0];
    im += part[width];
  }
  T total;
  assign(total, re, im);
  return total;
}

// Y = a A X + b X + c Y, with each block's share of the column sums.
template <class T, class R, class I>
KERNEL csr_step(i64 rows, int width, int lanes, const double* __restrict__ coefficients,
                const I* __restrict__ indptr, const I* __restrict__ indices, const T* __restrict__ data,
                const double* __restrict__ parts, const T* __restrict__ X, T* __restrict__ Y,
                double* __restrict__ partials) {
  Recurrence<T, R> recurrence(coefficients, width);
  const int lane = threadIdx.y % lanes;
  FOR_EACH_ROW_BY_LANES(row, rows, lanes) {
    const bool live = row < rows && int(threadIdx.x) < width;
    T total = T(0);
    if (live) {
      const i64 start = indptr[row], stop = indptr[row + 1];
      total = stop - start > SPAN ? collect_hub<T>(start, stop, lane, lanes, width, parts + threadIdx.x)
                                  : gather(start + lane, stop, lanes, width, indices, data, X);
    }
    total = across_lanes(total, lanes);
    if (live && lane == 0) {
      const i64 at = row * width + threadIdx.x;
      const T x = X[at];
      recurrence.apply(total, x, x, Y[at]);
    }
  }
  recurrence.report(width, partials);
}
