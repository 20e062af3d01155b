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
	medians := make([]sample, len(contenders))
	for i, samples := range b.takeTurns(rounds, contenders) {
		medians[i] = printMedian(contenders[i].name, samples)
	}
	return medians
}

// compareByRound is compare for a machine whose speed changes from one second to the next, where two medians may come from
// a fast and a slow spell. For each contender after the first, it returns the median of a figure against the first's of the same round.
func (b *bench) compareByRound(rounds int, figure func(sample) float64, contenders ...contender) (medians []float64) {
	samples := b.takeTurns(rounds, contenders)
	printMedian(contenders[0].name, samples[0])
	for i, own := range samples[1:] {
		printMedian(contenders[i+1].name, own)
		ratios := make([]float64, rounds)
		for round := range rounds {
			ratios[round] = figure(own[round]) / figure(samples[0][round])
		}
		slices.Sort(ratios)
		fmt.Printf("  the middle half of its rounds: %.2f to %.2f of the first contender\n", ratios[rounds/4], ratios[rounds-1-rounds/4])
		medians = append(medians, ratios[rounds/2])
	}
	return medians
}

func throughput(s sample) float64 { return s.perSecond }

func medianLatency(s sample) float64 { return s.p50.Seconds() }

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

func printMedian(name string, all []sample) sample {
	s := sample{
		perSecond: median(all, throughput),
		writes:    median(all, func(s sample) float64 { return s.writes }),
		rss:       median(all, func(s sample) float64 { return s.rss }),
		p50:       median(all, func(s sample) time.Duration { return s.p50 }),
		p99:       median(all, func(s sample) time.Duration { return s.p99 }),
		cpu:       median(all, func(s sample) time.Duration { return s.cpu }),
	}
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

func atLeast(what string, value, target float64) {
	verdict(what, value, "at least", target, value >= target)
}

func atMost(what string, value, target float64) {
	verdict(what, value, "at most", target, value <= target)
}

func verdict(what string, value float64, relation string, target float64, met bool) {
	outcome := "met"
	if !met {
		outcome = "MISSED"
	}
	fmt.Printf("-> %s: %.3f (target: %s %g) %s\n", what, value, relation, target, outcome)
}
