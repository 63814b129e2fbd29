// Small dense systems, solved in place.
#pragma once

#include <array>
#include <cmath>

namespace treex {

// Normal equations in N unknowns.
template <int N>
struct LinearSystem {
  using Vector = std::array<double, N>;
  std::array<Vector, N> matrix{};  // Only the lower triangle is read.
  Vector right{};

  void add(const Vector& terms, double value, double weight = 1) {
    for (int i = 0; i < N; ++i) {
      for (int j = 0; j <= i; ++j) matrix[i][j] += weight * terms[i] * terms[j];
      right[i] += weight * terms[i] * value;
    }
  }

  // Leaves the solution in `right`, by Cholesky. False if the matrix isn't positive definite.
  bool solve() {
    for (int i = 0; i < N; ++i)
      for (int j = 0; j <= i; ++j) {
        double sum = matrix[i][j];
        for (int k = 0; k < j; ++k) sum -= matrix[i][k] * matrix[j][k];
        if (i == j && !(sum > 1e-12 * std::abs(matrix[i][i]))) return false;
        matrix[i][j] = i == j ? std::sqrt(sum) : sum / matrix[j][j];
      }
    substitute();
    return true;
  }

  // Solves for a new `right`, after solve() has succeeded.
  void substitute() {
    for (int i = 0; i < N; ++i) {
      for (int k = 0; k < i; ++k) right[i] -= matrix[i][k] * right[k];
      right[i] /= matrix[i][i];
    }
    for (int i = N - 1; i >= 0; --i) {
      for (int k = i + 1; k < N; ++k) right[i] -= matrix[k][i] * right[k];
      right[i] /= matrix[i][i];
    }
  }
};

}  // namespace treex
