/* MSVC reads this before every module. Until 2022 it fused multiply-adds even under /fp:precise. */
#pragma fp_contract(off)
