// Kernels that involve no matrix.

// Fills a panel with start vectors. `offset` is the global number of the panel's first row.
template <class T>
KERNEL fill(i64 rows, int width, int count, i64 offset, int kind, u64 key, i64 first, T* __restrict__ X) {
  const int column = threadIdx.x;
  if (column >= width) return;
  FOR_EACH_ROW(row, rows) X[row * width + column] = probe_entry<T>(offset + row, column, count, kind, key, first);
}

// Y = a Z + b X + c Y, where the product Z came from elsewhere or is left out. W and Z may be X.
template <class T, class R>
KERNEL update(i64 rows, int width, int with_product, const double* __restrict__ coefficients, const T* Z,
              const T* W, const T* X, T* __restrict__ Y, double* __restrict__ partials) {
  Recurrence<T, R> recurrence(coefficients, width);
  if (int(threadIdx.x) < width) {
    FOR_EACH_ROW(row, rows) {
      const i64 at = row * width + threadIdx.x;
      recurrence.apply(with_product ? Z[at] : T(0), X[at], W[at], Y[at]);
    }
  }
  recurrence.report(width, partials);
}

// One of the 2 * width sums, added over all blocks' partial sums by one warp, in a fixed order.
DEVICE double across_blocks(int blocks, int width, int which, const double* partials) {
  double total = 0;
  for (int block = threadIdx.x; block < blocks; block += WARP) total += partials[2 * block * width + which];
  for (int gap = WARP / 2; gap; gap /= 2) total += __shfl_xor_sync(WHOLE_WARP, total, gap);
  return total;
}

// Finishes the column sums of several steps, with a warp for each sum. Each step's partial sums start `stride` further on.
template <class T> KERNEL finish(int steps, int blocks, int width, i64 stride, const double* partials, double* sums) {
  const int which = blockIdx.x * blockDim.y + threadIdx.y;
  if (which >= steps * 2 * width) return;
  const double total = across_blocks(blocks, width, which % (2 * width), partials + which / (2 * width) * stride);
  if (threadIdx.x == 0) sums[which] = total;
}

// Finishes the sums with a warp for each column, which then does Engine.normalize or Engine.orthogonalize.
// With one block, `partials` may be `sums`.
template <class T>
KERNEL finish_lanczos(int blocks, int width, int normalize, double breakdown, const double* partials, double* sums,
                      double* state) {
  const int column = blockIdx.x * blockDim.y + threadIdx.y;
  if (column >= width) return;
  const double dot = across_blocks(blocks, width, column, partials);
  const double square = across_blocks(blocks, width, width + column, partials);
  if (threadIdx.x) return;
  sums[column] = dot, sums[width + column] = square;
  double *const own = state + column, &a = own[0], &b = own[width], &c = own[2 * width], &inverse = own[3 * width];
  if (normalize) {
    const double beta = sqrt(square);
    c = beta > breakdown ? -beta * inverse : 0;
    inverse = beta > breakdown ? 1 / beta : 0;
    a = own[4 * width] * inverse, b = own[5 * width] * inverse;
  } else {
    b = -dot * inverse * inverse, c = 1;
  }
}
