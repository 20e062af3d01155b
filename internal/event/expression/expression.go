// Package expression compiles and runs users' CEL expressions, within limits.
package expression

import (
	"errors"
	"slices"
	"strings"
	"sync"
	_ "time/tzdata" // Expressions name time zones, and neither the image nor Windows has them.

	"github.com/google/cel-go/cel"
	celast "github.com/google/cel-go/common/ast"
	celtypes "github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/interpreter"

	"github.com/outhook/outhook/internal/util/redact"
)

var textMap = cel.MapType(cel.StringType, cel.StringType)

var eventEnv = newEnv(
	cel.Variable("type", cel.StringType), cel.Variable("id", cel.StringType), cel.Variable("uniqueId", cel.StringType),
	cel.Variable("time", cel.TimestampType), cel.Variable("data", cel.DynType),
	cel.Variable("tenant", cel.StringType), cel.Variable("channels", cel.ListType(cel.StringType)),
	cel.Variable("source", cel.StringType), cel.Variable("subject", cel.StringType), cel.Variable("extensions", textMap))

var answerEnv = newEnv(cel.Variable("status", cel.IntType), cel.Variable("headers", textMap), cel.Variable("body", cel.StringType))

var objectEnv = newEnv(cel.Variable("type", cel.StringType), cel.Variable("object", cel.DynType), cel.Variable("oldObject", cel.DynType))

func newEnv(variables ...cel.EnvOption) func() (*cel.Env, error) {
	return sync.OnceValues(func() (*cel.Env, error) {
		return cel.NewEnv(append(variables, cel.OptionalTypes(), cel.CrossTypeNumericComparisons(true), stringFunctions, mergeFunction)...)
	})
}

type program struct {
	cel.Program
	variables []string
	// fields holds the names that it selects, and its literal strings.
	fields []string
}

// Reads reports whether the expression names a variable.
func (p program) Reads(variable string) bool { return slices.Contains(p.variables, variable) }

func compile(newEnv func() (*cel.Env, error), source string, wantBool bool) (program, error) {
	env, err := newEnv()
	if err != nil {
		return program{}, err
	}
	ast, issues := env.Compile(source)
	if issues.Err() != nil {
		first := issues.Errors()[0]
		return program{}, redact.Errorf("line %d, column %d: %s", max(first.Location.Line(), 1), max(first.Location.Column()+1, 1), first.Message)
	}
	if result := ast.OutputType(); wantBool && !result.IsAssignableType(cel.BoolType) {
		return program{}, redact.Errorf("it gives %s and must give true or false", result)
	}
	var p program
	for _, reference := range ast.NativeRep().ReferenceMap() {
		p.variables = append(p.variables, reference.Name)
	}
	celast.PostOrderVisit(ast.NativeRep().Expr(), celast.NewExprVisitor(func(e celast.Expr) {
		if e.Kind() == celast.SelectKind {
			p.fields = append(p.fields, e.AsSelect().FieldName())
		} else if literal, isString := e.AsLiteral().(celtypes.String); isString {
			p.fields = append(p.fields, string(literal))
		}
	}))
	addMeters(ast.NativeRep())
	p.Program, err = env.Program(ast, cel.CustomDecoratorV2(metered))
	return p, err
}

func (p program) run(input Input) (ref.Val, error) {
	r := newRun(input)
	defer r.end()
	value, _, err := p.Eval(r)
	if err != nil && p.quotesOnlyItself(err) {
		return nil, redact.Errorf("%w", err)
	}
	return value, err
}

// quotesOnlyItself reports whether an error is known to hold nothing of the input.
func (p program) quotesOnlyItself(err error) bool {
	_, tooCostly := errors.AsType[interpreter.EvalCancelledError](err)
	key, missing := strings.CutPrefix(err.Error(), "no such key: ")
	return tooCostly || missing && slices.Contains(p.fields, key)
}

// A Filter gives true or false.
type Filter struct{ program }

// CompileFilter compiles a filter for an EventInput.
func CompileFilter(source string) (*Filter, error) { return compileFilter(eventEnv, source) }

// CompileObjectFilter compiles a filter for an ObjectInput.
func CompileObjectFilter(source string) (*Filter, error) { return compileFilter(objectEnv, source) }

// CompileAnswerFilter compiles a filter for an AnswerInput.
func CompileAnswerFilter(source string) (*Filter, error) { return compileFilter(answerEnv, source) }

func compileFilter(env func() (*cel.Env, error), source string) (*Filter, error) {
	p, err := compile(env, source, true)
	if err != nil {
		return nil, err
	}
	return &Filter{p}, nil
}

// Matches runs the filter. With an error it is false.
func (f *Filter) Matches(input Input) (bool, error) {
	value, err := f.run(input)
	if err != nil {
		return false, err
	}
	matches, isBool := value.(celtypes.Bool)
	if !isBool {
		return false, redact.Errorf("it gave %s and must give true or false", value.Type().TypeName())
	}
	return bool(matches), nil
}
