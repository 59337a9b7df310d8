/* RKC2 in float32 for the three Turing models, one pattern on one core: the hardware's limit.
 * It takes the same coefficients, error estimate and step control as jaxcil.
 * Compile with -DN=<nodes a side> -DMODEL=<0, 1 or 2>. */
#include <math.h>
#include <string.h>

#define CELLS (N * N)
#define ALIGNED __attribute__((aligned(64)))

/* An increment has a ghost row at either end. */
static float ALIGNED y[2][CELLS], f[2][CELLS], y_new[2][CELLS], f_new[2][CELLS];
static float ALIGNED reaction[2][CELLS], buffers[3][2][CELLS + 2 * N], left[N], right[N];
typedef float (*Increment)[CELLS + 2 * N];

#if MODEL == 0
#define F(v, w) (p[1] * (w - p[2] * v))
#define G(v, w) (-v + p[0] * w - w * w * w)
#define ROW_F(v, w) (p[1] * (1 + p[2]))
#define ROW_G(v, w) (1 + fabsf(p[0] - 3 * w * w))
#elif MODEL == 1
#define F(v, w) (-p[0] * v + v * v / w)
#define G(v, w) (-p[1] * w + v * v)
#define ROW_F(v, w) (fabsf(2 * v / w - p[0]) + v * v / (w * w))
#define ROW_G(v, w) (fabsf(2 * v) + p[1])
#else
#define F(v, w) (p[0] - (p[1] + 1) * v + v * v * w)
#define G(v, w) (p[1] * v - v * v * w)
#define ROW_F(v, w) (fabsf(2 * v * w - p[1] - 1) + v * v)
#define ROW_G(v, w) (fabsf(p[1] - 2 * v * w) + v * v)
#endif

#define LAPLACIAN(u, k, j) \
  (left[j] * (u[k - 1] - u[k]) + right[j] * (u[k + 1] - u[k]) + u[k - N] + u[k + N] - 2 * u[k])

static void fill_ghosts(Increment d) {
  for (int c = 0; c < 2; c++) {
    memcpy(d[c], d[c] + N, N * sizeof(float));
    memcpy(d[c] + N + CELLS, d[c] + CELLS, N * sizeof(float));
  }
}

static void rhs(float (*state)[CELLS], float (*out)[CELLS], const float *restrict p, float D0, float D1) {
  Increment u = buffers[2];
  for (int c = 0; c < 2; c++) memcpy(u[c] + N, state[c], sizeof state[c]);
  fill_ghosts(u);
  for (int i = 0; i < N; i++)
#pragma GCC ivdep
    for (int j = 0; j < N; j++) {
      int n = i * N + j, k = n + N;
      float v = u[0][k], w = u[1][k];
      out[0][n] = D0 * LAPLACIAN(u[0], k, j) + F(v, w);
      out[1][n] = D1 * LAPLACIAN(u[1], k, j) + G(v, w);
    }
}

static void stage(Increment last, Increment older, const float *row, float h,
                  const float *restrict p, float D0, float D1) {
  const float a = row[0], b = row[1], c = row[2] * h, e = row[3] * h;
  fill_ghosts(last);
  for (int i = 0; i < N; i++)
#pragma GCC ivdep
    for (int j = 0; j < N; j++) {
      int n = i * N + j, k = n + N;
      float v = y[0][n] + last[0][k], w = y[1][n] + last[1][k];
      float df = D0 * LAPLACIAN(last[0], k, j) + F(v, w) - reaction[0][n];
      float dg = D1 * LAPLACIAN(last[1], k, j) + G(v, w) - reaction[1][n];
      older[0][k] = a * last[0][k] + b * older[0][k] + c * df + e * f[0][n];
      older[1][k] = a * last[1][k] + b * older[1][k] + c * dg + e * f[1][n];
    }
}

/* Overwrites `state` with the final pattern, and returns the number of right-hand sides. */
int solve(float *state, const float *restrict p, float D0, float D1, float t_end, float tolerance,
          int members, int most, const int *stages, const float *intervals, const float *rows) {
  for (int j = 0; j < N; j++) left[j] = j > 0, right[j] = j < N - 1;
  memcpy(y, state, sizeof y);
  rhs(y, f, p, D0, D1);
  int evaluations = 1, rejected = 0;
  float t = 0, h = 1e-3f, past_h = 0, past_error = 1;
  while (t < t_end) {
    float radius = 0;
    for (int n = 0; n < CELLS; n++) {
      float v = y[0][n], w = y[1][n];
      reaction[0][n] = F(v, w), reaction[1][n] = G(v, w);
      radius = fmaxf(radius, fmaxf(8 * D0 + ROW_F(v, w), 8 * D1 + ROW_G(v, w)));
    }
    h = fminf(fminf(h, 0.9f * intervals[members - 1] / radius), 1.0001f * (t_end - t));
    int m = 0;
    while (intervals[m] < h * radius) m++;
    const float *table = rows + m * most * 5;
    Increment last = buffers[0], older = buffers[1], swap;
    memset(older, 0, sizeof buffers[1]);
    for (int c = 0; c < 2; c++)
      for (int n = 0; n < CELLS; n++) last[c][n + N] = table[3] * h * f[c][n];
    for (int j = 1; j < stages[m]; j++) {
      stage(last, older, table + 5 * j, h, p, D0, D1);
      swap = last, last = older, older = swap;
    }
    for (int c = 0; c < 2; c++)
      for (int n = 0; n < CELLS; n++) y_new[c][n] = y[c][n] + last[c][n + N];
    rhs(y_new, f_new, p, D0, D1);
    evaluations += stages[m];

    float sum = 0;
    for (int c = 0; c < 2; c++)
      for (int n = 0; n < CELLS; n++) {
        float scale = tolerance * (1 + fmaxf(fabsf(y[c][n]), fabsf(y_new[c][n])));
        float error = (0.4f * h * (f[c][n] + f_new[c][n]) - 0.8f * last[c][n + N]) / scale;
        sum += error * error;
      }
    float error = fmaxf(sqrtf(sum / (2 * CELLS)), 1e-10f), factor = 0.8f / cbrtf(error);
    if (error <= 1) {
      if (past_h > 0) factor *= fminf(1, h / past_h * cbrtf(past_error / error));
      t += h, past_h = h, past_error = error;
      memcpy(y, y_new, sizeof y), memcpy(f, f_new, sizeof f);
    }
    h *= fminf(fmaxf(factor, 0.1f), rejected ? 1 : 2);
    rejected = error > 1;
  }
  memcpy(state, y, sizeof y);
  return evaluations;
}
