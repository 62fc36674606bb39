// Moving values between a lattice's rows and their places in a panel. A team is the threads along one row.

// Returns the row at a cursor, or -1 for a vacancy. See occupancy.py.
DEVICE i64 row_of(const Geometry& grid, const Walk<i64>& walk, const Cursor<i64>& at, const u64* words, const i64* rows_before) {
  constexpr int BLOCK_WORDS = 8;
  const i64 site = (at.plane(walk) - grid.low[0]) * grid.site_strides[0] + (at.line() - grid.low[1]) * grid.site_strides[1] +
                   (at.slot(walk) - grid.low[2]) * grid.site_strides[2] + at.orbital();
  if (!grid.threshold) return site;
  const i64 word = site / 64, block = word / BLOCK_WORDS;
  const u64 up_to_site = words[word] << (63 - site % 64);
  if (!(up_to_site >> 63)) return -1;
  i64 row = rows_before[block] + __popcll(up_to_site) - 1;
  for (i64 earlier = block * BLOCK_WORDS; earlier < word; ++earlier) row += __popcll(words[earlier]);
  return row;
}

// The walk has one strip, which is the whole box.
#define FOR_EACH_PLACE(at, walk) \
  for (Cursor<i64> at(walk, blockIdx.x * blockDim.y + threadIdx.y); at.line() < walk.high[1]; at.advance(walk))

// Does what `fill` in panels.cu does, at the places of the rows. A slab's ghost layers stay 0.
template <class T>
KERNEL fill_places(Geometry grid, Walk<i64> walk, int width, int count, i64 offset, int kind, u64 key, i64 first,
                   const u64* __restrict__ words, const i64* __restrict__ rows_before, T* __restrict__ X) {
  if (int(threadIdx.x) >= width) return;
  FOR_EACH_PLACE(at, walk) {
    const i64 row = row_of(grid, walk, at, words, rows_before);
    T& x = X[(at.line_start(walk) + at.slot(walk)) * width + threadIdx.x];
    x = row < 0 ? T(0) : probe_entry<T>(offset + row, threadIdx.x, count, kind, key, first);
  }
}

// Copies a panel's first `count` columns to `values`, which has a row for each row. With `to_panel` it copies them back.
template <class T>
KERNEL move_rows(Geometry grid, Walk<i64> walk, int width, int count, int to_panel, const u64* __restrict__ words,
                 const i64* __restrict__ rows_before, T* X, T* values) {
  FOR_EACH_PLACE(at, walk) {
    const i64 row = row_of(grid, walk, at, words, rows_before);
    for (int column = threadIdx.x; row >= 0 && column < count; column += blockDim.x) {
      T& placed = X[(at.line_start(walk) + at.slot(walk)) * width + column];
      T& listed = values[row * count + column];
      if (to_panel) placed = listed;
      else listed = placed;
    }
  }
}
