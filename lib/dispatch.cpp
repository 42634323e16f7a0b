// SPDX-License-Identifier: GPL-3.0-or-later
// Choose among the builds of solve.cpp at run time.
#include <stdexcept>

#include "kernel.hpp"

namespace ci_blp {

namespace portable { void solve(const Batch&); }
namespace avx2 { void solve(const Batch&); }
namespace avx512 { void solve(const Batch&); }

namespace {

struct Build {
    std::string name;
    void (*solve)(const Batch&);
};

std::vector<Build> usable_builds() {
    std::vector<Build> builds;
#ifdef CI_BLP_X86
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512vl"))
            builds.push_back({"avx512", avx512::solve});
        builds.push_back({"avx2", avx2::solve});
    }
#endif
    builds.push_back({"portable", portable::solve});
    return builds;
}

}  // namespace

std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
    for (const Build& build : usable_builds()) names.push_back(build.name);
    return names;
}

void solve(const std::string& instruction_set, const Batch& batch) {
    for (const Build& build : usable_builds())
        if (build.name == instruction_set) return build.solve(batch);
    throw std::invalid_argument("this processor cannot run the " + instruction_set + " kernel");
}

}  // namespace ci_blp
