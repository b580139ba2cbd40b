package transport

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// maxExplanation is how much of a refusal's body is read.
const maxExplanation = 16 << 10

// Refusal is a response that is not a success. Its text has no advice.
type Refusal struct {
	Status int
	// Code is the name that a hub or a registry gives the error, such as NAME_UNKNOWN, or "".
	Code string
	text string
}

func (r *Refusal) Error() string { return r.text }

// IsUnsupported reports that the server never does what was asked.
func (r *Refusal) IsUnsupported() bool {
	return r.Status == http.StatusMethodNotAllowed || r.Status == http.StatusNotImplemented
}

// RefusalIn returns the Refusal behind an error, or one with the status 0 if there is none.
func RefusalIn(err error) *Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal
	}
	return &Refusal{}
}

// refusalOf quotes the server's own explanation: short, on one line, and with none of our secrets.
func (s Server) refusalOf(response *http.Response) *Refusal {
	defer response.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(response.Body, maxExplanation))
	code, explanation := ParseExplanation(body)

	_, sent, _ := strings.Cut(response.Request.Header.Get("Authorization"), " ")
	for _, secret := range []string{sent, s.Token, s.Password} {
		if secret != "" {
			explanation = strings.ReplaceAll(explanation, secret, "…")
		}
	}

	status := http.StatusText(response.StatusCode)
	text := fmt.Sprintf("%s answered %d %s to %s %s",
		s.URL, response.StatusCode, status, firstRequest(response).Method, s.pathOf(response))
	if explanation != "" && !strings.EqualFold(explanation, status) {
		text += fmt.Sprintf(": %.400q", explanation)
	}
	return &Refusal{Status: response.StatusCode, Code: code, text: text}
}

// problem is one error as a hub or a registry writes it.
type problem struct {
	Code, Message string
	// Detail is any JSON. Often it alone says what is wrong.
	Detail json.RawMessage
}

// ParseExplanation reads the error of a hub, a registry or a token service, or else plain text.
func ParseExplanation(body []byte) (code, explanation string) {
	if looksLikeHTML(body) {
		return "", ""
	}

	var document struct {
		Error   problem
		Errors  []problem
		Details string
	}
	// A field of another type is skipped, and the others are still read.
	_ = json.Unmarshal(body, &document)

	first := document.Error
	if len(document.Errors) > 0 {
		first = document.Errors[0]
	}
	explanation = first.Message
	if detail := detailText(first.Detail); !strings.Contains(explanation, detail) {
		explanation = strings.TrimPrefix(explanation+": "+detail, ": ")
	}
	return first.Code, cmp.Or(explanation, document.Details, first.Code, strings.TrimSpace(string(body)))
}

func detailText(detail json.RawMessage) string {
	var text string
	if json.Unmarshal(detail, &text) == nil {
		return text
	}

	var nested struct{ Message string }
	if json.Unmarshal(detail, &nested) == nil && nested.Message != "" {
		return nested.Message
	}

	text = string(detail)
	if text == "{}" || text == "[]" {
		return ""
	}
	return text
}
