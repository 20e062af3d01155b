package main

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// A contender is one side of a comparison.
type contender struct {
	name string
	load load
}

// compare prints and returns the median of each contender's figures.
func (b *bench) compare(rounds int, contenders ...contender) []sample {
	usual := make([]sample, len(contenders))
	for i, samples := range b.takeTurns(rounds, contenders) {
		usual[i] = printSample(contenders[i].name, medians(samples))
	}
	return usual
}

// compareOverall is compare with the throughput of all rounds together, and the mean of their median latencies. A shared machine
// can halve its speed for seconds, so two medians may come from a fast and a slow spell. Many short turns give each contender the
// same share of both, and this also counts the rounds that meet a checkpoint or a burst of retries.
func (b *bench) compareOverall(rounds int, contenders ...contender) []sample {
	overall := make([]sample, len(contenders))
	for i, samples := range b.takeTurns(rounds, contenders) {
		s := medians(samples)
		s.perSecond = 1 / mean(samples, func(s sample) float64 { return 1 / s.perSecond })
		s.p50 = mean(samples, func(s sample) time.Duration { return s.p50 })
		overall[i] = printSample(contenders[i].name, s)
	}
	return overall
}

// takeTurns warms the contenders up, runs them in turn for some rounds, and returns each one's samples.
func (b *bench) takeTurns(rounds int, contenders []contender) [][]sample {
	samples := make([][]sample, len(contenders))
	for round := range rounds + 1 {
		for i, c := range contenders {
			if round == 0 {
				c.load.events /= 5
				b.measure(c.load)
			} else {
				samples[i] = append(samples[i], b.measure(c.load))
			}
		}
	}
	return samples
}

func medians(all []sample) sample {
	return sample{
		perSecond: median(all, func(s sample) float64 { return s.perSecond }),
		writes:    median(all, func(s sample) float64 { return s.writes }),
		rss:       median(all, func(s sample) float64 { return s.rss }),
		p50:       median(all, func(s sample) time.Duration { return s.p50 }),
		p99:       median(all, func(s sample) time.Duration { return s.p99 }),
		cpu:       median(all, func(s sample) time.Duration { return s.cpu }),
	}
}

func printSample(name string, s sample) sample {
	fmt.Printf("%-34s %6.0f/s  p50 %6.1f ms  p99 %6.1f ms  %.2f writes", name, s.perSecond, s.p50.Seconds()*1000, s.p99.Seconds()*1000, s.writes)
	if s.rss > 0 {
		fmt.Printf("  %4d µs CPU an event  %3.0f MiB", s.cpu.Microseconds(), s.rss)
	}
	fmt.Println()
	return s
}

func median[T cmp.Ordered](all []sample, figure func(sample) T) T {
	values := make([]T, len(all))
	for i, s := range all {
		values[i] = figure(s)
	}
	slices.Sort(values)
	return values[len(values)/2]
}

func mean[T ~float64 | ~int64](all []sample, figure func(sample) T) (sum T) {
	for _, s := range all {
		sum += figure(s)
	}
	return sum / T(len(all))
}

func report(what string, value float64) { fmt.Printf("-> %s: %.2f\n", what, value) }

// atLeast reports a ratio that has a target.
func atLeast(what string, value, target float64) {
	outcome := "met"
	if value < target {
		outcome = "MISSED"
	}
	fmt.Printf("-> %s: %.3f (target: at least %g) %s\n", what, value, target, outcome)
}
