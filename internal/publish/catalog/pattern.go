package catalog

import (
	"fmt"
	"regexp"
	"time"

	"github.com/dlclark/regexp2/v2"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/outhook/outhook/internal/event"
)

// patternTime is how long the patterns of one validation may take. An ECMAScript pattern can backtrack for ever.
const patternTime = time.Second

var errSlowPatterns = fmt.Errorf("its patterns take more than the limit of %s", patternTime)

// patternStack lets a group repeat for each character of the longest text.
var patternStack = regexp2.OptionMaxBacktrackingStackSize(32 * event.MaxDataSize)

// goSyntax finds what generators for Go and Python write, and ECMAScript lacks or reads as plain letters.
var goSyntax = regexp.MustCompile(`\[:\^?[a-z]+:\]|\[\^?\]|\\[pPQAz]|\\x\{|\(\?P<`)

// compilePattern reads one as JSON Schema asks: as ECMAScript with the flag u. Generators also write patterns that are valid only without it.
func (b *budgeted) compilePattern(source string) (jsonschema.Regexp, error) {
	compiled, err := regexp2.Compile(source, regexp2.ECMAScript|regexp2.Unicode, patternStack)
	if err != nil && goSyntax.MatchString(source) {
		// These take linear time.
		return regexp.Compile(source)
	} else if err != nil {
		compiled, err = regexp2.Compile(source, regexp2.ECMAScript, patternStack)
	}
	if err != nil {
		return nil, err
	}
	compiled.MatchTimeout = patternTime
	return timedPattern{compiled, b}, nil
}

// A timedPattern counts its time against a schema's budget.
type timedPattern struct {
	*regexp2.Regexp
	budget *budgeted
}

// MatchString implements jsonschema.Regexp. Past the limit its answer does not count, since the validation fails.
func (p timedPattern) MatchString(text string) bool {
	if p.budget.spent >= patternTime {
		return false
	}
	began := time.Now()
	matches, err := p.Regexp.MatchString(text)
	p.budget.spent += time.Since(began)
	if err != nil {
		p.budget.spent = patternTime
	}
	return matches
}
