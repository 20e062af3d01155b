package svix

import (
	"time"
)

// An ImportedApplication is one of Svix's with all its endpoints, as the portal takes it.
type ImportedApplication struct {
	Name         string             `json:"name,omitempty"`
	UID          string             `json:"uid,omitempty"`
	Metadata     map[string]string  `json:"metadata,omitempty"`
	ThrottleRate int32              `json:"throttleRate,omitempty" minimum:"0" maximum:"65535"`
	CreatedAt    time.Time          `json:"createdAt,omitzero"`
	Endpoints    []ImportedEndpoint `json:"endpoints,omitempty"`
}

// An ImportedEndpoint is one of Svix's, with all that its API shows of it.
type ImportedEndpoint struct {
	ID           string            `json:"id" pattern:"^ep_[A-Za-z0-9]{1,64}$"`
	UID          string            `json:"uid,omitempty" pattern:"^[A-Za-z0-9_.:-]{1,256}$"`
	URL          string            `json:"url"`
	Description  string            `json:"description,omitempty"`
	Disabled     bool              `json:"disabled,omitempty"`
	EventTypes   []string          `json:"eventTypes,omitempty" pattern:"^[A-Za-z0-9_.:/-]{1,256}$"`
	Channels     []string          `json:"channels,omitempty" pattern:"^[A-Za-z0-9_.:+-]{1,128}$"`
	ThrottleRate int32             `json:"throttleRate,omitempty" minimum:"0" maximum:"65535"`
	Metadata     map[string]string `json:"metadata,omitempty"`
	Version      int32             `json:"version,omitempty" minimum:"0" maximum:"65535"`
	CreatedAt    time.Time         `json:"createdAt,omitzero"`

	Key       string            `json:"key,omitempty"`
	Headers   map[string]string `json:"headers,omitempty"`
	Sensitive []string          `json:"sensitive,omitempty" doc:"The headers whose values Svix does not show."`
	Features  []string          `json:"features,omitempty" doc:"What it has that Outhook lacks, such as a transformation."`
}

// An ImportResult is what the portal has made of an ImportedApplication.
type ImportResult struct {
	Changed bool         `json:"changed" doc:"False if Svix has it as it had at the last import."`
	Needs   []ImportNeed `json:"needs,omitempty"`
}

// An ImportNeed is something that a person has to do about an endpoint.
type ImportNeed struct {
	Endpoint  string `json:"endpoint"`
	Problem   string `json:"problem"`
	NotCopied bool   `json:"notCopied,omitempty"`
}
