/* The tables of _leaves.pxd, with a row for each byte. */
#include "_pair.h"

#define FOUR(row, b) row(b), row(b + 1), row(b + 2), row(b + 3)
#define SIXTEEN(row, b) FOUR(row, b), FOUR(row, b + 4), FOUR(row, b + 8), FOUR(row, b + 12)
#define SIXTY_FOUR(row, b) \
    SIXTEEN(row, b), SIXTEEN(row, b + 16), SIXTEEN(row, b + 32), SIXTEEN(row, b + 48)
#define EVERY_BYTE(row) \
    { SIXTY_FOUR(row, 0), SIXTY_FOUR(row, 64), SIXTY_FOUR(row, 128), SIXTY_FOUR(row, 192) }

#define TWO_LANES(b, j) {-((b) >> j & 1), -((b) >> j >> 1 & 1)}
#define EIGHT_LANES(b) {TWO_LANES(b, 0), TWO_LANES(b, 2), TWO_LANES(b, 4), TWO_LANES(b, 6)}
static const PairMask LANES_OF_BYTE[256][4] = EVERY_BYTE(EIGHT_LANES);

#define FOUR_BYTES(b) (((b) & 15) * 0x204081ull & 0x01010101)
#define EIGHT_BYTES(b) (FOUR_BYTES(b) | FOUR_BYTES((b) >> 4) << 32)
static const uint64_t BYTES_OF_BYTE[256] = EVERY_BYTE(EIGHT_BYTES);
