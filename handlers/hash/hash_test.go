package hash_test

import (
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv/standard"
)

func TestTranscripts(t *testing.T) { standard.Transcripts(t) }
