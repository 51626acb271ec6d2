<?xml version="1.0" encoding="UTF-8"?>
<!--
  An induced gene with nuclear export, in minutes. Until time 0 the gene turns on at k_on. A
  stimulus then moves a signal from R_idle to R_active at k_rise, and on to R_spent at k_fade. While
  it is active, k_induced is added. RNA leaves the nucleus at k_export and decays in the cytoplasm
  at d. For cells at rest before the stimulus, use a stationary start with stimulus = 0.
  Amounts are numbers of molecules.
-->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="induced_export" substanceUnits="item" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">An induced gene with nuclear export, in minutes. Until time 0 the gene turns on at k_on. A stimulus then moves a signal from R_idle to R_active at k_rise, and on to R_spent at k_fade. While it is active, k_induced is added. RNA leaves the nucleus at k_export and decays in the cytoplasm at d. For cells at rest before the stimulus, use a stationary start with stimulus = 0.</p>
    </notes>
    <listOfCompartments>
      <compartment id="cell" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="R_idle" compartment="cell" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="R_active" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="R_spent" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="G_off" compartment="cell" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="G_on" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="nuclear" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="cytoplasmic" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="stimulus" value="1" constant="true"/>
      <parameter id="k_rise" value="0.05" constant="true"/>
      <parameter id="k_fade" value="0.01" constant="true"/>
      <parameter id="k_on" value="0.02" constant="true"/>
      <parameter id="k_induced" value="0.2" constant="true"/>
      <parameter id="k_off" value="0.2" constant="true"/>
      <parameter id="k_tx" value="5" constant="true"/>
      <parameter id="k_export" value="0.03" constant="true"/>
      <parameter id="d" value="0.02" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="binding" reversible="false">
        <listOfReactants>
          <speciesReference species="R_idle" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R_active" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> stimulus </ci>
              <ci> k_rise </ci>
              <ci> R_idle </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="fading" reversible="false">
        <listOfReactants>
          <speciesReference species="R_active" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R_spent" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k_fade </ci>
              <ci> R_active </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="activation" reversible="false">
        <listOfReactants>
          <speciesReference species="G_off" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="G_on" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="R_active"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <ci> k_on </ci>
                <apply>
                  <times/>
                  <ci> k_induced </ci>
                  <ci> R_active </ci>
                </apply>
              </apply>
              <ci> G_off </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="deactivation" reversible="false">
        <listOfReactants>
          <speciesReference species="G_on" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="G_off" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k_off </ci>
              <ci> G_on </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcription" reversible="false">
        <listOfReactants>
          <speciesReference species="G_on" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="G_on" stoichiometry="1" constant="true"/>
          <speciesReference species="nuclear" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k_tx </ci>
              <ci> G_on </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="export" reversible="false">
        <listOfReactants>
          <speciesReference species="nuclear" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="cytoplasmic" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k_export </ci>
              <ci> nuclear </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="decay" reversible="false">
        <listOfReactants>
          <speciesReference species="cytoplasmic" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> cytoplasmic </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
