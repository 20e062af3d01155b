package cli

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/onsi/gomega"
	"k8s.io/cli-runtime/pkg/genericiooptions"
)

func TestALongJobShowsItsProgressOnceASecond(t *testing.T) {
	for total, want := range map[int]string{
		-1:      "done 40000 so far\ndone 80000 so far\n",
		100_000: "done 40000 of 100000\ndone 80000 of 100000\ndone 100000 of 100000\n",
	} {
		synctest.Test(t, func(t *testing.T) {
			var notes strings.Builder
			progress := (&plugin{IOStreams: genericiooptions.IOStreams{ErrOut: &notes}}).progress("done", total)
			for done := 500; done <= 100_000; done += 500 {
				time.Sleep(time.Second / 80)
				progress(done)
			}
			NewWithT(t).Expect(notes.String()).To(Equal(want))
		})
	}
}
