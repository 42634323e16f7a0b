// SPDX-License-Identifier: GPL-3.0-or-later
// Choose among the builds of solve.cpp at run time.
#include <stdexcept>

#include "kernel.hpp"

namespace ci_blp {

#define CI_BLP_DECLARE(build)         \
    namespace build {                 \
    void solve(const Batch& batch);   \
    double multiply_adds(int rounds); \
    }
CI_BLP_DECLARE(portable)
CI_BLP_DECLARE(avx2)
CI_BLP_DECLARE(avx512)

namespace {

struct Build {
    std::string name;
    void (*solve)(const Batch&);
    double (*multiply_adds)(int);
};

std::vector<Build> usable_builds() {
    std::vector<Build> builds;
#ifdef CI_BLP_X86
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512vl"))
            builds.push_back({"avx512", avx512::solve, avx512::multiply_adds});
        builds.push_back({"avx2", avx2::solve, avx2::multiply_adds});
    }
#endif
    builds.push_back({"portable", portable::solve, portable::multiply_adds});
    return builds;
}

Build find(const std::string& name) {
    for (const Build& build : usable_builds())
        if (build.name == name) return build;
    throw std::invalid_argument("this processor cannot run the " + name + " kernel");
}

}  // namespace

std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
    for (const Build& build : usable_builds()) names.push_back(build.name);
    return names;
}

void solve(const std::string& instruction_set, const Batch& batch) {
    find(instruction_set).solve(batch);
}

double multiply_adds(const std::string& instruction_set, int rounds) {
    return find(instruction_set).multiply_adds(rounds);
}

}  // namespace ci_blp
